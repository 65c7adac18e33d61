package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/tree"
	"github.com/libp2p/go-libp2p/core/peer"
)

// copiesFlag is the --copies of a write.
type copiesFlag struct{ n *int }

func (f copiesFlag) Type() string { return "N" }

func (f copiesFlag) String() string { return strconv.Itoa(*f.n) }

func (f copiesFlag) Set(s string) (err error) {
	*f.n, err = strconv.Atoi(strings.TrimSpace(s))
	if err != nil || *f.n < 1 {
		return fault.Usage.Errorf("it takes a number of machines, from 1")
	}
	return nil
}

// storageJSON is the part of `status` that is about the storage network.
type storageJSON struct {
	offerJSON
	Nodes     int   `json:"nodes"`
	Reachable int   `json:"reachable"`
	Displaced int64 `json:"displaced"`
	Delivered int64 `json:"delivered"`
	// Capacity is what the bandwidth limit allows, or -1.
	Capacity int64   `json:"capacity"`
	Uptime   float64 `json:"uptime"`
	Trips    int64   `json:"round_trips"`
	Lookups  int64   `json:"lookups"`
}

type unmetJSON struct {
	pathJSON
	Copies     int `json:"copies"`
	WantCopies int `json:"wanted_copies"`
	Zones      int `json:"zones"`
	WantZones  int `json:"wanted_zones"`

	shortfall string
}

func storageOf(n *home.Home) storageJSON {
	st := n.Storage.Stats()
	return storageJSON{offerJSONOf(n), st.Nodes, st.Reachable, st.Displaced, st.Delivered, st.Capacity, n.Storage.Uptime(), st.Trips, st.Lookups}
}

// addStorage fills in the storage network, and the paths whose policy is not met.
func (a *app) addStorage(ctx context.Context, v *home.View, s *tree.State, j *statusJSON) error {
	n := v.Home
	unmet, err := n.Placement.Unmet(ctx, v.Lineage, placement.Query{State: s, Sample: true, Timeout: a.patience(n)})
	j.Storage = storageOf(n)
	j.Unmet = []unmetJSON{}
	for _, f := range unmet {
		j.Unmet = append(j.Unmet, unmetJSON{pathOf(f.Path), f.Copies, f.WantCopies, f.Zones, f.WantZones, f.Shortfall()})
	}
	if failure := n.Placement.Failure(v.Lineage); failure != nil {
		j.Warnings = append(j.Warnings, "changes have not reached the storage nodes: "+failure.Error())
	}
	for _, other := range n.Storage.Nodes() {
		if other.Distrusted {
			j.Warnings = append(j.Warnings, "the storage node "+other.Name+" claimed blocks that it could not show, and counts for nothing")
		}
	}
	if err != nil {
		return err
	}
	j.Unsent, err = v.Unsent(ctx, time.Duration(a.timeout))
	return err
}

func (a *app) showStorage(j storageJSON, unmet []unmetJSON) error {
	const enough = 10 // for the eye
	human, t := a.out.IsTerminal(), a.out.Table()
	label := func(text string) term.Cell { return term.Cell{Text: text, Style: term.Dim} }
	if j.Nodes > 0 && human {
		t.Row(label("storage nodes"), term.Cell{Text: fmt.Sprintf("%d of %d reachable", j.Reachable, j.Nodes)})
	} else if j.Nodes > 0 {
		t.Row(label("nodes"), term.Cell{Text: fmt.Sprint(j.Reachable)}, term.Cell{Text: fmt.Sprint(j.Nodes)})
	}
	if held := a.size(j.Held); j.On || j.Groups > 0 {
		if human && j.Max > 0 {
			held += " of " + a.size(j.Max)
		}
		t.Row(label("held"), term.Cell{Text: held})
	}
	for i, u := range unmet {
		if human && i == enough {
			t.Row(label("unmet"), label(fmt.Sprintf("and %d more; `ivy status | less` lists them", len(unmet)-enough)))
			break
		}
		t.Row(label("unmet"), term.Cell{Text: u.Path}, term.Cell{Text: u.shortfall, Style: term.Warn})
	}
	return t.Close()
}

type nodeStatusJSON struct {
	Offline bool        `json:"offline"`
	Stored  int64       `json:"stored"`
	Free    int64       `json:"free"`
	Storage storageJSON `json:"storage"`
}

// nodeStatus is `status` for a storage node that is in no view.
func (a *app) nodeStatus(n *home.Home) error {
	j := nodeStatusJSON{Offline: n.Net.Offline(), Stored: n.Store.Size(), Storage: storageOf(n)}
	j.Free, _, _ = disk.Space(cmp.Or(j.Storage.Dir, n.Dir)) // unknown shows as 0
	if a.json {
		return emit(a, j)
	}
	if j.Offline {
		a.warnf("this home is offline; `ivy online` resumes")
	}
	if err := a.fields(field{"stored", a.size(j.Stored)}, field{"free", a.size(j.Free)}); err != nil {
		return err
	}
	return a.showStorage(j.Storage, nil)
}

// nodeJSON is what `peer ls` adds for a storage node.
type nodeJSON struct {
	Zone       string  `json:"zone"`
	Uptime     float64 `json:"uptime"`
	Distrusted bool    `json:"distrusted"`
}

// storagePeers marks the storage nodes among peers, and adds the others.
func storagePeers(n *home.Home, peers []peerJSON) []peerJSON {
	for _, other := range n.Storage.Nodes() {
		i := slices.IndexFunc(peers, func(p peerJSON) bool { return p.ID == other.ID.String() })
		if i < 0 {
			i = len(peers)
			peers = append(peers, storagePeer(other))
		}
		peers[i].Storage = (&nodeJSON{other.Zone, other.Uptime, other.Distrusted})
		if peers[i].Name == "" {
			peers[i].Name = other.Name
		}
	}
	return peers
}

func storagePeer(n storagenode.NodeInfo) peerJSON {
	j := peerJSON{ID: n.ID.String(), Addrs: []string{}, Connected: n.Present, LastSeen: stamp(n.Seen), seen: n.Seen}
	for _, a := range n.Addrs {
		j.Addrs = append(j.Addrs, a.String()+"/p2p/"+j.ID)
	}
	return j
}

// peerID returns "" unless word is a peer's ID, or an address that ends in one.
func peerID(word string) peer.ID {
	word = strings.Trim(word, " \t\r\n\"'\ufeff")
	id, _ := peer.Decode(word[strings.LastIndexByte(word, '/')+1:]) // the node explains what is wrong
	return id
}

// removePeer forgets a machine both as a peer and as a storage node.
func removePeer(n *home.Home, word string) error {
	err := n.Net.RemovePeer(word)
	if was, failure := n.Storage.Ban(peerID(word)); was && (err == nil || fault.KindOf(err) == fault.Missing) {
		return failure
	}
	return err
}

// syncStorage follows an exchange with peers that ended in ofPeers. One storage node
// that answers makes up for all members being away.
func (a *app) syncStorage(ctx context.Context, n *home.Home, ofPeers error) error {
	if !n.Storage.InUse() || n.Net.Offline() || ofPeers != nil && fault.KindOf(ofPeers) != fault.Unreachable {
		if ofPeers == nil && n.Storage.Stats().Nodes > 0 {
			return fault.Unreachable.Errorf("this home is offline").WithHint("run `ivy online`")
		}
		return ofPeers
	}
	moving, cancel := n.Placement.WhileMoving(ctx, 2*a.patience(n))
	defer cancel()
	answered, err := n.Placement.Sync(moving)
	switch kind := fault.KindOf(err); {
	case ctx.Err() != nil:
		return ctx.Err()
	case !answered && (ofPeers != nil || len(n.Net.Peers()) > 0 || n.Storage.Stats().Nodes == 0):
		return ofPeers
	case !answered:
		return fault.Unreachable.Errorf("no storage node could be reached").WithHint("`ivy peer ls` shows when each was last seen")
	case moving.Err() != nil:
		a.warnf("the storage nodes are slow to answer; the exchange goes on in the background")
	case err != nil && kind == fault.Failure:
		return err
	case err != nil:
		a.warnf("the exchange with the storage nodes is incomplete: %v", err)
	}
	return nil
}
