package home

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// callKeys hands an owner or admin the read keys that only void lists gave out.
const callKeys = "ivy.keys"

const (
	// mergeDelay lets lists that arrive together be merged by one.
	mergeDelay = 200 * time.Millisecond
	// maxStrayKeys bounds one call. The rest follows once those are merged.
	maxStrayKeys = 4096
)

// keepMerged signs what the lists of members call for, in the views that this home manages.
// In the others it passes on the keys that a merge needs.
func (h *Home) keepMerged(ctx context.Context) {
	h.watchNames(h.listed.Send)
	var retry worker.Backoff
	var done []*refs.View
	worker.Loop{Wake: h.listed, Debounce: mergeDelay}.Run(ctx, func(ctx context.Context) (never time.Time) {
		var now []*refs.View
		for _, l := range slices.Concat(h.registry.Lineages(), h.tended()) { // an offered view can call for a new epoch
			now = append(now, l.View(), l.Latest()[0])
		}
		if slices.Equal(now, done) { // only heads have come
			return never
		}
		finished := h.mergeLists()
		finished = !h.offerAllStrayKeys(ctx) && finished
		if !finished {
			return retry.Next(30 * time.Second)
		}
		retry.Reset()
		done = now
		return never
	})
}

// mergeLists reports whether all that was called for is signed and on disk.
func (h *Home) mergeLists() (ok bool) {
	ok = true
	for _, l := range h.tended() {
		if err := h.merge(l); err != nil {
			h.log.Warn("cannot merge the lists of members", "view", l.ID(), "error", err)
			ok = false
		}
	}
	return ok
}

func (h *Home) merge(l *refs.Lineage, strayKeys ...objects.Secret) error {
	signed, err := l.Merge(h.identity, strayKeys...)
	if !signed || err != nil {
		return err
	}
	return h.store.Sync()
}

// offerAllStrayKeys reports whether any view has some.
func (h *Home) offerAllStrayKeys(ctx context.Context) (some bool) {
	for _, l := range h.registry.Lineages() {
		some = h.offerStrayKeys(ctx, l) || some
	}
	return some
}

// offerStrayKeys reports whether there are any.
func (h *Home) offerStrayKeys(ctx context.Context, l *refs.Lineage) bool {
	view, keys := l.View(), l.Standing(h.identity).StrayKeys
	if len(keys) == 0 || !view.Reads(h.Key()) {
		return false
	}
	var request []byte
	for _, key := range keys[:min(len(keys), maxStrayKeys)] {
		request = append(request, key[:]...)
	}
	for _, p := range h.net.Peers() {
		if !view.Manages(p.Member) {
			continue
		}
		if _, err := h.net.Call(ctx, l, p, callKeys, request); err == nil {
			break
		}
	}
	return true
}

func (h *Home) takeStrayKeys(_ context.Context, l *refs.Lineage, _ refs.Key, request []byte) ([]byte, error) {
	keys, err := parseStrayKeys(request)
	if err != nil || !h.tends(l) {
		return nil, err
	}
	return nil, h.merge(l, keys...)
}

func parseStrayKeys(request []byte) (keys []objects.Secret, err error) {
	var key objects.Secret
	if len(request) > maxStrayKeys*len(key) {
		return nil, fault.Usage.Errorf("past the limit of %d keys in one call", maxStrayKeys)
	}
	for part := range slices.Chunk(request, len(key)) {
		if err := codec.Fill(key[:], part); err != nil {
			return nil, fault.Usage.Errorf("a key is cut short: %w", err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// exposureWarnings says who can read what this home writes, although they are no members.
func (v *View) exposureWarnings() (warnings []string) {
	h, view := v.Home, v.Lineage.View()
	if !view.Reads(h.Key()) {
		return nil
	}
	if standing := v.Lineage.Standing(h.identity); len(standing.Exposed) > 0 {
		until := "until the owner or an admin has merged the lists of members"
		if standing.Held {
			until = "while the setting " + SettingFollow + " holds their removal back"
		}
		warnings = append(warnings, Names(standing.Exposed)+" can still read what is written here, "+until)
	}
	for _, other := range h.registry.Lineages() {
		if !other.Exposes(h.identity, v.Lineage) {
			continue
		}
		derived := other.View()
		if guests := guestsOf(derived, view); len(guests) > 0 {
			warnings = append(warnings, fmt.Sprintf("%s of the derived view %q can open what is written here, until the owner or an admin learns of that view",
				Names(guests), derived.Name))
		}
	}
	return warnings
}

// guestsOf returns those who read a derived view, and not its source.
func guestsOf(derived, source *refs.View) []refs.Member {
	return slices.DeleteFunc(slices.Clone(derived.Members), func(m refs.Member) bool {
		return !derived.Reads(m.Key) || source.Reads(m.Key)
	})
}

// maxFallenShown keeps a long void chain from filling the screen.
const maxFallenShown = 10

// listWarnings says what is amiss with the lists of members.
func (v *View) listWarnings() (warnings []string) {
	l := v.Lineage
	view, standing := l.View(), l.Standing(v.Home.identity)
	if standing.Unmerged && view.Reads(v.Home.Key()) {
		warnings = append(warnings, "rival lists of members were signed apart; they are merged when the owner or an admin gets them")
	}
	if standing.Contested {
		warnings = append(warnings, "a former owner signed rival handovers, so members may disagree on who owns the view; run `ivy check`")
	}
	if standing.Held {
		warnings = append(warnings, "the owner has changed the members, and the setting "+SettingFollow+" holds that back")
	}
	var signers []refs.Key
	fallen := map[refs.Key][]string{}
	for _, c := range standing.Fallen {
		if fallen[c.Signer] == nil {
			signers = append(signers, c.Signer)
		}
		fallen[c.Signer] = append(fallen[c.Signer], describeFallen(c))
	}
	for _, signer := range signers {
		changes := fallen[signer]
		if more := len(changes) - maxFallenShown; more > 0 {
			changes = append(changes[:maxFallenShown], fmt.Sprintf("%d more", more))
		}
		warnings = append(warnings, fmt.Sprintf("%s had lost the right to change the members, so this does not count: %s",
			view.Member(signer).Name, strings.Join(changes, ", ")))
	}
	return append(warnings, v.exposureWarnings()...)
}

func describeFallen(c refs.FallenChange) string {
	switch m := c.Member; {
	case c.Handover:
		return "handing the view to " + m.Name
	case m.Role == refs.Removed || m.Role == 0:
		return "removing " + m.Name
	default:
		return fmt.Sprintf("adding %s as %s", m.Name, m.Rank())
	}
}

// AdmissionWarnings says what to know before someone is let into v in this role.
func (v *View) AdmissionWarnings(role refs.Role) []string {
	warnings := v.sourceWarnings()
	if role == refs.Admin {
		warnings = append(warnings, v.formatWarnings()...)
	}
	return warnings
}

// sourceWarnings names the views whose present key a member of v gets.
func (v *View) sourceWarnings() (warnings []string) {
	h := v.Home
	for _, source := range h.Views() {
		if v.Lineage.Exposes(h.identity, source.Lineage) {
			view := source.View()
			warnings = append(warnings, fmt.Sprintf("a newcomer can also open what is written in the view %q, until its owner, %s, or an admin learns of this view",
				source.Name, view.Member(view.Owner).Name))
		}
	}
	return warnings
}

// formatWarnings is for a change that needs format 2.
func (v *View) formatWarnings() (warnings []string) {
	if v.Lineage.Format() == 1 {
		warnings = append(warnings, "a view with an admin has a newer format, which the first release of Ivy refuses")
	}
	return append(warnings, v.upgradeWarnings()...)
}

// upgradeWarnings names the members who are known to run the first release.
func (v *View) upgradeWarnings() (warnings []string) {
	view := v.Lineage.View()
	var outdated []refs.Member
	for _, m := range v.Home.net.Status(v.Lineage).Members {
		if m.Outdated {
			outdated = append(outdated, view.Member(m.Key))
		}
	}
	if len(outdated) > 0 {
		warnings = append(warnings, Names(outdated)+" must upgrade Ivy to go on sharing this view")
	}
	return warnings
}
