package mount

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// hiddenSide is a version of a file that another hides, as a read-only file of its own.
type hiddenSide struct {
	entry tree.Entry
	// ino is of no file in the tree, and differs for each version.
	ino tree.Ino
}

// copiesIn returns the hidden sides in a directory, under the names that a folder gives them.
func (fs *fileSystem) copiesIn(s *tree.State, dir tree.Entry) (map[string]hiddenSide, error) {
	if !fs.ConflictCopies {
		return nil, nil
	}
	conflicted, err := s.Conflicted()
	if err != nil {
		return nil, err
	}
	copies := map[string]hiddenSide{}
	for _, e := range conflicted {
		if e.IsDir() || e.Path.Dir() != dir.Path {
			continue
		}
		sides, err := hiddenSides(s, e)
		if err != nil {
			return nil, err
		}
		for _, side := range sides {
			name, err := copyName(s, dir, side.entry, copies)
			if err != nil {
				return nil, err
			}
			copies[name] = side
		}
	}
	return copies, nil
}

func hiddenSides(s *tree.State, shown tree.Entry) (sides []hiddenSide, err error) {
	clashes, err := s.Folded().Clashes(shown)
	if err != nil {
		return nil, err
	}
	for _, clash := range clashes {
		if clash.Kind != fold.EditEdit {
			continue
		}
		for _, side := range clash.Sides[1:] {
			alone := *side.Claim.Node
			if side.Body != nil {
				alone.Bodies = []fold.Body{*side.Body}
			}
			e, err := s.Folded().Derive(shown.Path, []fold.Claim{{Node: &alone, Here: side.Claim.Here}}, nil)
			if err != nil {
				return nil, err
			}
			if side.Body != nil {
				e.Mtime = time.Unix(0, side.Body.Time)
				e.Mode &= 0o555
			}
			e.Nlink = 1
			sum := sha256.Sum256(fmt.Appendf(nil, "%s %s %o %s", e.Ino, e.Version(), e.Mode, e.Path))
			hidden := hiddenSide{entry: e}
			copy(hidden.ino[:], sum[:])
			sides = append(sides, hidden)
		}
	}
	return sides, nil
}

// copyName returns a name for side that neither an entry of dir nor another copy has.
func copyName(s *tree.State, dir, side tree.Entry, taken map[string]hiddenSide) (string, error) {
	author := s.View().Member(side.Author).Name
	if author == "" || strings.ContainsAny(author, "/\x00") {
		author = side.Author.Short()
	}
	name := fold.Marked(side.Name(), author)
	for try := 2; ; try++ {
		e, err := s.Child(dir, name)
		if _, copied := taken[name]; err != nil || !copied && !e.Exists() {
			return name, err
		}
		name = fold.Marked(side.Name(), fmt.Sprintf("%s-%d", author, try))
	}
}

// listCopies returns the copies in dir, but for those that a name in local hides.
func (fs *fileSystem) listCopies(l *layer, s *tree.State, dir tree.Entry, local map[string]bool) (names []listed, err error) {
	copies, err := fs.copiesIn(s, dir)
	for _, name := range slices.Sorted(maps.Keys(copies)) {
		if side := copies[name]; !local[name] {
			names = append(names, listed{DirEntry: fuse.DirEntry{Name: name, Mode: typeBits(side.entry.Type), Ino: l.number(side.ino)}})
		}
	}
	return names, err
}

// copyAt returns the copy at p, if there is one, and the state in which that is so.
func (fs *fileSystem) copyAt(p place) (*tree.State, *hiddenSide, error) {
	if !fs.ConflictCopies || !strings.Contains(p.name, ".conflict-") {
		return nil, nil, nil
	}
	s, dir, err := fs.entry(p.dir)
	if err != nil || dir.Nlink == 0 {
		return nil, nil, err
	}
	copies, err := fs.copiesIn(s, dir)
	if side, ok := copies[p.name]; ok {
		return s, &side, nil
	}
	return nil, nil, err
}

// lookupCopy answers for a copy. The kernel may not cache its name, which comes and goes
// with changes to another.
func (fs *fileSystem) lookupCopy(p place, out *fuse.EntryOut) (found bool, err error) {
	_, side, err := fs.copyAt(p)
	if side == nil {
		return false, err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := fs.inodeOf(p.dir.layer, side.ino)
	n.side.CompareAndSwap(nil, &side.entry)
	fs.answerInode(p, n, side.entry, out)
	p.untell()
	out.SetEntryTimeout(0)
	return true, nil
}

// dismissCopy is the removal of a copy, which resolves its conflict in favour of what
// shows. It is refused while there are other copies, since it would drop those too.
func (fs *fileSystem) dismissCopy(ctx context.Context, p place) (found bool, err error) {
	s, side, err := fs.copyAt(p)
	if side == nil {
		return false, err
	}
	open, err := conflict.List(s, side.entry.Path)
	if err != nil {
		return true, err
	}
	i := slices.IndexFunc(open, func(c conflict.Conflict) bool { return c.Kind == conflict.EditEdit })
	if i < 0 || len(open[i].Sides) > 2 {
		return true, syscall.EPERM
	}
	return true, fs.change(ctx, nil, []*inode{p.dir}, func(tx *tree.Txn) error { return open[i].Take(ctx, tx, 0) })
}
