package storagenode

import (
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// roles are the reasons to keep a manifest on disk. One with none is only cached.
type roles struct {
	Signed  bool `cbor:"1,keyasint,omitempty"` // by this member
	Listed  bool `cbor:"2,keyasint,omitempty"` // as an anchor of its view
	Held    bool `cbor:"3,keyasint,omitempty"` // with its blocks
	Freeing bool `cbor:"4,keyasint,omitempty"` // it was held, and its blocks are yet to go
}

type storedGroup struct {
	Manifest *Manifest `cbor:"1,keyasint"`
	Roles    roles     `cbor:"2,keyasint"`
}

// group is a manifest and what is known about its copies. Only the manifest, id and
// key may be read without the service's lock.
type group struct {
	*Manifest
	id, key objects.ID
	roles

	here        holdStatus       // of this node, or unasked if that has to be looked up
	suspect     bool             // a block would not read, so all are to be read
	leaving     bool             // this node is about to give it up, so its copy does not count
	releasing   bool             // this machine is releasing it
	partial     int              // reconcile passes in a row that found blocks missing here
	underCopied int              // reconcile passes in a row that found a copy missing
	holders     map[peer.ID]bool // the other nodes that held it when they were last asked
	// failing says since when a node has not shown the group. One that answers
	// probes and nothing else must not keep its place for ever.
	failing map[peer.ID]time.Time
}

// claim says that a group's manifest names a block, and with what size.
type claim struct {
	*group
	size uint32
}

// catalog is every manifest that the home knows.
type catalog struct {
	groups   map[objects.ID]*group
	claims   map[objects.ID][]claim
	released map[objects.ID]tombstone
	// releasedByOthers counts releases for each lineage.
	releasedByOthers map[objects.ID]int
	// lostOwn has the lineages in which another machine released a manifest of this one's.
	lostOwn map[objects.ID]bool
	// doubted holds releases by others than the signer, until the member lists are fetched.
	doubted map[objects.ID]release

	held   int                // the number of groups held
	used   int64              // bytes, of blocks and anchor state
	usedBy map[refs.Key]int64 // the same by signer, for quotas
}

func newCatalog() catalog {
	return catalog{
		groups: map[objects.ID]*group{}, claims: map[objects.ID][]claim{},
		released: map[objects.ID]tombstone{}, usedBy: map[refs.Key]int64{}, releasedByOthers: map[objects.ID]int{},
		lostOwn: map[objects.ID]bool{}, doubted: map[objects.ID]release{},
	}
}

func (s *Service) loadCatalog() error {
	return errors.Join(
		load(s, refManifest, func(_ string, stored storedGroup) {
			if stored.Manifest != nil {
				s.account(s.groupOf(stored.Manifest), stored.Roles)
			}
		}),
		s.loadTombstones())
}

// groupOf returns the group of a checked manifest, and adds it to the catalog if it is
// new.
func (c *catalog) groupOf(m *Manifest) *group {
	id := m.ID()
	if c.groups[id] == nil {
		g := &group{Manifest: m, id: id, key: m.dhtKey(), holders: map[peer.ID]bool{}, failing: map[peer.ID]time.Time{}}
		for _, e := range m.Blocks {
			c.claims[e.ID] = append(c.claims[e.ID], claim{g, e.Size})
		}
		c.groups[id] = g
	}
	return c.groups[id]
}

func (c *catalog) forget(g *group) {
	if c.groups[g.id] != g {
		return
	}
	for _, e := range g.Blocks {
		c.claims[e.ID] = slices.DeleteFunc(c.claims[e.ID], func(cl claim) bool { return cl.group == g })
		if len(c.claims[e.ID]) == 0 {
			delete(c.claims, e.ID)
		}
	}
	delete(c.groups, g.id)
}

func (c *catalog) isReleased(id objects.ID) bool {
	_, ok := c.released[id]
	return ok
}

func (c *catalog) holds(id objects.ID) bool {
	return slices.ContainsFunc(c.claims[id], func(cl claim) bool { return cl.Held })
}

// cost returns the bytes of m's blocks that no other held group has, and those
// that no other of the same signer has.
func (c *catalog) cost(m *Manifest) (all, own int64) {
	for _, e := range m.Blocks {
		shared, ownShared := false, false
		for _, cl := range c.claims[e.ID] {
			if cl.Held && cl.Manifest != m && cl.size == e.Size {
				shared = true
				ownShared = ownShared || cl.Signer == m.Signer
			}
		}
		if !shared {
			all += int64(e.Size)
		}
		if !ownShared {
			own += int64(e.Size)
		}
	}
	return all, own
}

func (c *catalog) charge(key refs.Key, all, own int64) {
	c.used += all
	c.usedBy[key] += own
	if c.usedBy[key] == 0 {
		delete(c.usedBy, key)
	}
}

// account gives g new roles in memory, and adjusts the space that it is charged for.
func (c *catalog) account(g *group, now roles) {
	change := func(was, is bool) (sign int64) {
		if was && !is {
			return -1
		}
		if is && !was {
			return 1
		}
		return 0
	}
	if sign := change(g.Held, now.Held); sign != 0 {
		all, own := c.cost(g.Manifest)
		c.charge(g.Signer, sign*all, sign*own)
		c.held += int(sign)
		g.here = unasked
		g.leaving = false
		g.underCopied = 0
		g.partial = 0
	}
	weight := g.weight() * change(g.Held || g.Listed, now.Held || now.Listed)
	c.charge(g.Signer, weight, weight)
	g.roles = now
}

// setRoles changes a group's roles, on disk first. It needs s.mu, as do the methods below.
func (s *Service) setRoles(g *group, change func(*roles)) error {
	now := g.roles
	change(&now)
	if now == g.roles {
		return nil
	}
	ref := objects.Ref{Name: refName(refManifest, g.id)}
	if now != (roles{}) {
		ref.Value = codec.Encode(storedGroup{g.Manifest, now})
	}
	if err := s.store.SetRefs(ref); err != nil {
		return err
	}
	s.account(g, now)
	if now == (roles{}) {
		s.forget(g)
	}
	return nil
}

// unhold gives a group up. The next reconcile pass frees its blocks.
func (s *Service) unhold(g *group) error {
	return s.setRoles(g, func(r *roles) { r.Held, r.Freeing = false, r.Freeing || r.Held })
}

// takeReleases ends the manifests that the releases name. It ignores a release of a
// manifest that it does not know, as nothing says whose signature that needs.
func (s *Service) takeReleases(releases []release) error {
	for _, r := range releases {
		g := s.groups[r.Manifest]
		if g == nil || s.isReleased(g.id) || !s.honours(r, g) {
			continue
		}
		if g.Signed && !g.releasing {
			s.lostOwn[g.Lineage] = true
		}
		freeing := g.Held || g.Freeing
		if g.roles != (roles{}) {
			if err := s.setRoles(g, func(r *roles) { *r = roles{Freeing: freeing} }); err != nil {
				return err
			}
		}
		s.bury(r, time.Now())
		if !g.releasing {
			s.releasedByOthers[g.Lineage]++
		}
		if freeing {
			s.wake.Send()
		} else {
			s.forget(g)
		}
	}
	return nil
}

func (s *Service) selectGroups(keep func(*group) bool) (list []*group) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.groups {
		if keep(g) {
			list = append(list, g)
		}
	}
	slices.SortFunc(list, olderFirst)
	return list
}

// Holds reports whether the home keeps a block for the network.
func (s *Service) Holds(id objects.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.holds(id)
}

// Copies counts the other nodes that held a block when they were last asked.
func (s *Service) Copies(id objects.ID) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, cl := range s.claims[id] {
		present := 0
		for holder := range cl.holders {
			if n := s.nodes[holder]; n.present() && s.admits(n) {
				present++
			}
		}
		n = max(n, present)
	}
	return n
}

// Covered reports whether a known manifest, signed by a present member of the view,
// asks for at least these terms for a block.
func (s *Service) Covered(v *refs.View, id objects.ID, t Terms) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.claims[id], func(cl claim) bool {
		return cl.Lineage == v.Lineage && cl.Terms.Satisfies(t) && v.Reads(cl.Signer) && !s.isReleased(cl.id)
	})
}

// Signed reports whether one of this member's manifests for a view names a block.
func (s *Service) Signed(lineage, id objects.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.claims[id], func(cl claim) bool {
		return cl.Lineage == lineage && cl.Signed && !s.isReleased(cl.id)
	})
}

// ReleasedByOthers counts the manifests of a view that the home has seen other machines
// release, since Open.
func (s *Service) ReleasedByOthers(lineage objects.ID) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.releasedByOthers[lineage]
}

// LostOwn reports whether another machine has released a manifest that this one signed for
// a view, since Open.
func (s *Service) LostOwn(lineage objects.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lostOwn[lineage]
}

// Naming returns the known manifests of a view that name any of these blocks.
func (s *Service) Naming(lineage objects.ID, ids []objects.ID) (list []*Manifest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := map[*group]bool{}
	for _, id := range ids {
		for _, cl := range s.claims[id] {
			if cl.Lineage == lineage && !seen[cl.group] && !s.isReleased(cl.id) {
				list = append(list, cl.Manifest)
				seen[cl.group] = true
			}
		}
	}
	return list
}

// Manifests returns those of a view that the home knows, oldest first.
func (s *Service) Manifests(lineage objects.ID) (list []*Manifest) {
	for _, g := range s.selectGroups(func(g *group) bool { return g.Lineage == lineage && !s.isReleased(g.id) }) {
		if !g.IsNotice() {
			list = append(list, g.Manifest)
		}
	}
	return list
}
