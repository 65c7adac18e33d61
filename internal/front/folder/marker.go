package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const keyMark = "Fg" // + folder: the mark that the ledger belongs to

// mark is what the marker holds. The ledger has a copy, and both advance with each pass
// that changes anything, so that a backup of either side gives itself away. The marker goes
// first, and a crash leaves it ahead. That of the first release is empty, the zero mark.
type mark struct {
	Count   uint64 `cbor:"1,keyasint"`
	Machine string `cbor:"2,keyasint"`
	Home    string `cbor:"3,keyasint"`
}

func (p *pass) machine() string {
	machine := p.owner.home.Machine()
	return strconv.Quote(string(machine[:]))
}

func decodeMark(b []byte) mark {
	m, _ := codec.Decode[mark](b) // a damaged one counts as the oldest
	return m
}

// checkMarker looks for the marker in the open directory, which may have been moved since,
// and pauses the folder unless that is in the state in which the ledger knows it.
func (p *pass) checkMarker() error {
	state, err := p.root.Sub(stateDir)
	if err != nil {
		return p.vanished()
	}
	defer state.Close()
	b, err := state.ReadNote(p.spec.ID.String())
	if err != nil {
		return p.vanished()
	}
	found := decodeMark(b)
	if p.marked {
		if found != p.mark {
			return errOlderFolder
		}
		return nil
	}
	b, err = p.ledger.db.Get(keyMark + p.spec.ID.String())
	if err != nil {
		return err
	}
	p.mark = found
	known := decodeMark(b)
	switch {
	case found == known:
	case found.Count < known.Count:
		return errOlderFolder
	case found.Machine != p.machine() && !p.ledger.empty():
		return errOlderHome
	default:
		p.unsure = true
	}
	return nil
}

var (
	errOlderFolder = &Pause{Cause: Restored, Reason: "the directory is not as this home left it: it was put back from a backup"}
	errOlderHome   = &Pause{Cause: Restored, Reason: "the directory is newer than this home knows: the home was put back from a backup, or a copy of it uses the folder"}
)

func (l ledger) empty() bool {
	for range l.rows() {
		return false
	}
	return true
}

// advance moves the marker on. A disk that takes no write, being read-only, keeps its mark.
func (p *pass) advance() error {
	if err := p.checkMarker(); err != nil {
		return err
	}
	state, err := p.root.Sub(stateDir)
	if err != nil {
		return err
	}
	defer state.Close()
	if _, err := state.Stat(gitIgnore); err != nil {
		_ = p.spec.hideFromGit() // the first release made none, and the next pass tries again
	}
	next := mark{Count: p.mark.Count + 1, Machine: p.machine(), Home: p.owner.home.Dir()}
	if err := state.WriteNote(p.spec.ID.String(), codec.Encode(next)); err != nil {
		p.owner.home.Log().Debug("cannot advance a folder's marker", "dir", p.spec.Dir, "error", err)
		return nil
	}
	p.mark = next
	p.marked = true
	return nil
}

// runMarked is [pass.runRounds], after which the marker and the ledger agree on a new mark.
func (p *pass) runMarked(d *dirty) error {
	err := p.runRounds(d)
	if p.changed && !p.marked && err == nil {
		err = p.advance()
	}
	if p.marked || p.unsure && err == nil {
		p.ledger.db.Apply(kv.Pair{Key: keyMark + p.spec.ID.String(), Value: codec.Encode(p.mark)})
	}
	return err
}

// othersMarkers returns the markers in a folder's directory besides its own.
func (s Spec) othersMarkers() (markers []Spec) {
	entries, _ := os.ReadDir(filepath.Join(s.Dir, stateDir)) // without it there are none
	for _, e := range entries {
		id, err := strconv.ParseUint(e.Name(), 16, 64)
		if err == nil && ID(id).String() == e.Name() && ID(id) != s.ID {
			markers = append(markers, Spec{ID: ID(id), Dir: s.Dir})
		}
	}
	return markers
}

// refuseIfTaken fails if another home on this machine keeps dir in step. Each would take what
// the other fetches for the user's work.
func (s *Set) refuseIfTaken(dir string) error {
	for _, other := range (Spec{Dir: dir}).othersMarkers() {
		holder := other.holder()
		if holder == "" || resolve(holder) == resolve(s.home.Dir()) {
			continue
		}
		b, _ := os.ReadFile(filepath.Join(holder, specsFile)) // a home that is gone holds nothing
		specs, _ := codec.Decode[[]Spec](b)
		if slices.ContainsFunc(specs, func(spec Spec) bool { return spec.ID == other.ID && spec.Dir == dir }) {
			return fault.Precondition.Errorf("%s is a folder of the home %s", dir, holder).
				WithHint("run `ivy folder rm` in that home first")
		}
	}
	return nil
}

// holder returns the home that last wrote the marker, if that is known.
func (s Spec) holder() string {
	state, err := transfer.OpenDir(filepath.Dir(s.marker()))
	if err != nil {
		return ""
	}
	defer state.Close()
	b, _ := state.ReadNote(s.ID.String()) // then it is not known
	return decodeMark(b).Home
}

// takeOver removes the other markers, so that a home which is elsewhere now pauses when it
// next meets the directory.
func (s Spec) takeOver() error {
	for _, other := range s.othersMarkers() {
		if err := os.Remove(other.marker()); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// forget drops all that the index has of a folder.
func (f *Folder) forget() error {
	id := f.spec.ID.String()
	return errors.Join(f.ledger.db.Drop(f.ledger.prefix), f.ledger.db.Drop(keyMark+id), f.ledger.db.Drop(keyDisk+id))
}

func inStateDir(p tree.Path) bool { return p.Dir() == "/"+stateDir }
