package home

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/mend"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	// leftOutWait bounds one try to fetch the left-out records that a repair needs.
	leftOutWait = 5 * time.Second
	// The pause between tries doubles up to this, since perhaps nobody has them.
	leftOutPause = time.Hour
	// keptNotice is for how long status tells of a repair.
	keptNotice = 7 * 24 * time.Hour
)

// mending gets a view's mender the records that it lacks.
type mending struct {
	*mend.Mender

	mu    sync.Mutex // held during a try, so that a read sees its outcome
	asked refs.Vector
	peers int // how many were connected then
	pause worker.Backoff
	next  time.Time
}

// nextTry is zero if nothing is missing.
func (m *mending) nextTry() time.Time {
	if len(m.Status().Missing) == 0 {
		return time.Time{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if soon := time.Now().Add(time.Second); m.next.Before(soon) {
		return soon
	}
	return m.next
}

// mended returns the present state. If work in it built on left-out records that are not
// here, it asks for those first, unless it did so a short while ago.
func (v *View) mended(ctx context.Context) (*tree.State, error) {
	s, err := v.Tree.State(ctx)
	m := v.mending
	if err == nil && m.Status().Due && m.MaySign() && v.CheckWritable() == nil { // as when the view was only offered
		s, err = v.Tree.Retry(ctx)
	}
	if err != nil || len(m.Status().Missing) == 0 {
		return s, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	missing := m.Status().Missing
	peers := len(v.Home.net.Connected(v.Lineage))
	more := peers > m.peers
	m.peers = peers
	if more || !slices.Equal(missing, m.asked) {
		m.asked = missing
		m.pause.Reset()
	} else if time.Now().Before(m.next) {
		return v.Tree.State(ctx)
	}
	limited, cancel := context.WithTimeout(ctx, leftOutWait)
	defer cancel()
	source := s.Folded().Source.WithVault(v.Vault(limited, leftOutWait))
	for _, tip := range missing {
		_ = mend.Fetch(s.Folded(), source, tip) // what is not to be had stays missing
	}
	m.next = m.pause.Next(leftOutPause)
	return v.Tree.Retry(ctx)
}

// ownTips returns the newest records of this member that the home has, past cuts too.
func (v *View) ownTips() refs.Vector {
	return slices.DeleteFunc(refs.TipsOf(v.Lineage.Held()), func(tip refs.Tip) bool { return tip.Log.Member != v.Home.Key() })
}

// OwnLeftOut counts this member's records that the home has, and that lie past its cut in view.
func (v *View) OwnLeftOut(view *refs.View) (n int) {
	if view.Member(v.Home.Key()).Role == refs.Writer {
		return 0
	}
	for _, tip := range v.ownTips() {
		cut, _ := view.Cut(tip.Log)
		if counts, _ := cut.Covers(tip, v.Home.store.Get); counts { // what cannot be read covers nothing
			continue
		}
		n += int(max(1, tip.Seq-min(tip.Seq, newestOf(cut, tip.Log))))
	}
	return n
}

// cutWarnings says what the cuts of a view did to work that was under way.
func (v *View) cutWarnings(s *tree.State) (warnings []string) {
	view := s.View()
	add := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	for _, m := range view.Members {
		if m.Role == refs.Writer {
			continue
		}
		if at, _ := mend.Kept(s.Folded(), m.Key); time.Since(at) < keptNotice { // a read reports a state that is damaged
			add("the last changes by %s do not count, since they were removed or made a reader meanwhile; "+
				"the work that others built on them was kept, and `ivy log` shows that repair", m.Name)
		}
	}
	if st := v.mending.Status(); st.Stranded || st.Due {
		add("some work built on changes that no longer count, and awaits a repair by a writer who has those; " +
			"`ivy check` lists what has no path")
	}
	n := v.OwnLeftOut(view)
	if n == 0 {
		return warnings
	}
	where := "only this home shows them"
	if view.Member(v.Home.Key()).Role == refs.Reader {
		key, err := v.KeyAt(v.ownTips())
		where = fmt.Sprintf("`ivy get --view %s PATH` copies from them", key)
		if err != nil {
			where = err.Error()
		}
	}
	add("the view leaves out %s that this member made before it learnt that it may not write; %s", units.Count(n, "change"), where)
	return warnings
}
