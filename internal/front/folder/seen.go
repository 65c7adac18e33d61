package folder

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// The entry in a row is what the disk has seen. It must take in the folder's own steps at
// once, or the next change would conflict with them, and nothing else that has arrived.

// reseat returns a saved entry as it is after a rename to the place of now. Its bytes and
// attributes stay those that were seen.
func reseat(s *tree.State, saved []byte, now tree.Entry) []byte {
	seen, err := s.Folded().Thaw(now.Path, saved)
	if err != nil || !seen.Exists() {
		return saved
	}
	var claims []fold.Claim
	for _, c := range fold.BasisOf(seen).Claims {
		for _, moved := range fold.BasisOf(now).Claims {
			if moved.Ino == c.Ino && moved.Here.Link == c.Here.Link {
				node := *c.Node
				node.Places = moved.Places
				node.Shown = moved.Shown
				node.Detour = moved.Detour
				claims = append(claims, fold.Claim{Node: &node, Here: moved.Here})
			}
		}
	}
	if len(claims) == 0 {
		return saved
	}
	seen, err = s.Folded().Derive(now.Path, claims, nil)
	if err != nil {
		return saved
	}
	return fold.Freeze(seen)
}

// movedEntry returns where the file of a row shows after a move, if it does.
func (p *pass) movedEntry(after *tree.State, from, to *item) (tree.Entry, error) {
	found, err := after.Find(from.wasIno)
	if i := slices.IndexFunc(found, func(e tree.Entry) bool { return e.Name() == to.name() }); i >= 0 {
		return found[i], err
	}
	return tree.Entry{}, err
}

// ownVersion returns the entry of a file as if its write had met no other. The next write
// builds on that, should it come before the disk has the merge.
func (p *pass) ownVersion(after *tree.State, it *item) (tree.Entry, error) {
	seen, err := after.Folded().Thaw(p.sharedPath(it.path), it.row.Seen)
	if err != nil || !seen.Exists() {
		return tree.Entry{}, err
	}
	claim := fold.BasisOf(seen).Claims[0]
	now, err := after.Folded().Node(claim.Ino)
	if err != nil {
		return tree.Entry{}, err
	}
	i := slices.IndexFunc(now.Bodies, func(b fold.Body) bool { return b.Content.Same(it.local.Content) })
	if i < 0 {
		return tree.Entry{}, nil
	}
	node := *claim.Node
	node.Bodies = now.Bodies[i : i+1]
	if it.local.Mode != it.wasLocal.Mode {
		node.Modes = now.Modes
	}
	return after.Folded().Derive(seen.Path, []fold.Claim{{Node: &node, Here: claim.Here}}, nil)
}
