package fsck

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Paths are looked up in a tree that may itself be damaged. So what cannot be read
// gives no path here, and no error: the finding stands without it.

func (p *pass) node(ino record.Ino) *fold.Node {
	if p.state != nil {
		if n, err := p.state.Node(ino); err == nil {
			return n
		}
	}
	return &fold.Node{Ino: ino}
}

func pathAt(s *fold.State, at record.Slot) []tree.Path {
	path, orphan, err := s.PathAt(at)
	if err != nil || record.CheckName(at.Name) != nil {
		return nil
	}
	if orphan != (record.Ino{}) {
		path = unnamedPath(orphan) + path
	}
	return []tree.Path{path}
}

func unnamedPath(ino record.Ino) tree.Path { return tree.Path("/" + lostFound).Join(ino.String()) }

// pathsIn returns where an inode shows, or was last seen.
func pathsIn(s *fold.State, ino record.Ino) (paths []tree.Path) {
	n, err := s.Node(ino)
	switch {
	case ino == record.Root:
		return []tree.Path{"/"}
	case err != nil:
		return nil
	case len(n.Places) == 0 && (!n.Birth.IsZero() || len(n.Bodies) > 0):
		return []tree.Path{unnamedPath(ino)}
	case len(n.Shown) == 0:
		return pathAt(s, n.LastPlace())
	}
	for _, shown := range n.Shown {
		paths = append(paths, pathAt(s, shown.At)...)
	}
	return paths
}

func (p *pass) pathsOf(ino record.Ino) []tree.Path {
	if p.state == nil {
		return nil
	}
	return pathsIn(p.state, ino)
}

// pathsAtKeys returns the paths that keys of the folded tree stand for.
func (p *pass) pathsAtKeys(keys *kv.Changes, states ...*fold.State) (paths []tree.Path) {
	inos, slots, _ := fold.Touched(keys)
	for _, s := range states {
		for _, ino := range inos {
			paths = append(paths, pathsIn(s, ino)...)
		}
		for _, at := range slots {
			paths = append(paths, pathAt(s, at)...)
		}
	}
	return paths
}

// pathsStampedBy returns, for records that may be lost, the paths whose present
// state they gave.
func (p *pass) pathsStampedBy(records []objects.ID) map[objects.ID][]tree.Path {
	paths := map[objects.ID][]tree.Path{}
	for _, id := range records {
		paths[id] = nil
	}
	if len(records) == 0 || p.state == nil || p.tornSnapshot && p.logs.holes {
		return paths
	}
	for n, err := range p.state.Nodes() {
		if err != nil {
			break
		}
		stamps := append(n.Facts(), n.Birth)
		for _, place := range n.Places {
			stamps = append(stamps, place.Stamp)
		}
		for _, stamp := range stamps {
			if stamp.IsZero() {
				continue
			}
			if known, ok := paths[stamp.Record]; ok {
				paths[stamp.Record] = append(known, p.pathsOf(n.Ino)...)
			}
		}
	}
	return paths
}

// pathsChangedBy returns the paths that records change, whether or not they apply.
func (p *pass) pathsChangedBy(tips []refs.Tip) (paths []tree.Path) {
	for _, tip := range tips {
		rec, err := p.source.Get(tip.Record)
		if err != nil || p.state == nil {
			continue
		}
		for op, err := range p.source.Ops(rec) {
			if err != nil {
				break
			}
			if known := p.pathsOf(op.Ino); len(known) > 0 {
				paths = append(paths, known...)
			} else if dir := p.pathsOf(op.At.Dir); len(dir) > 0 {
				paths = append(paths, dir[0].Join(op.At.Name))
			}
		}
	}
	return paths
}

// pathsWaitingFor returns the paths whose changes do not show for want of log.
func (p *pass) pathsWaitingFor(log refs.Log) []tree.Path {
	if p.present == nil {
		return nil
	}
	var waiting []refs.Tip
	for _, stall := range p.present.Stalls() {
		for tip := range p.logs.walked {
			if stall.Needs.Log == log && tip.Log == stall.Tip.Log && tip.Seq >= stall.Tip.Seq {
				waiting = append(waiting, tip)
			}
		}
	}
	return p.pathsChangedBy(waiting)
}
