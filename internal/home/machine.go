package home

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/tree"
	"lukechampine.com/blake3"
)

// Two homes that append to one log fork it, so each has to know whether it is still the
// only one. It keeps a file whose change time no copy can have, and notes that time in
// another. A false alarm costs one log, and a missed one a fork, which loses nothing.
const (
	witnessFile = "witness"
	noteFile    = "machine"
)

// witness is what a home remembers of where it last ran.
type witness struct {
	_       struct{} `cbor:",toarray"`
	Machine tree.Machine
	Place   [32]byte
	Ctime   int64
	NewKey  bool // it was made here, and has had no store yet
}

// placeOf leaves out the host's name, which changes with each run of a container.
func placeOf(dir string) [32]byte {
	return blake3.Sum256(fmt.Appendf(nil, "%s\x00%s", disk.MachineID(), disk.Resolve(dir)))
}

// identifyMachine returns which of its member's machines the home in dir is. It must be
// called before the store is opened.
func identifyMachine(dir string) (machine tree.Machine) {
	note, err := os.ReadFile(filepath.Join(dir, noteFile))
	last, _ := codec.Decode[witness](note) // a damaged one is a false alarm
	stamp, _ := disk.StampOf(filepath.Join(dir, witnessFile))
	files, _ := os.ReadDir(filepath.Join(dir, "store"))
	switch {
	case last.Place == placeOf(dir) && last.Ctime == stamp.Ctime && (len(files) > 0 || last.NewKey):
		return last.Machine
	case errors.Is(err, fs.ErrNotExist) && isReleasedOriginal(dir, files):
		return machine
	}
	_, _ = rand.Read(machine[:]) // never fails
	return machine
}

// isReleasedOriginal reports whether a home of the first release, which kept no witness, is
// where that left it. It noted its location. And in a copy that kept its times, the identity
// has changed since the store was last written.
func isReleasedOriginal(dir string, store []fs.DirEntry) bool {
	net := filepath.Join(dir, "net")
	if state, err := os.ReadFile(filepath.Join(net, "state")); err == nil && !bytes.Contains(state, disk.Location(net)) {
		return false
	}
	stamp, _ := disk.StampOf(filepath.Join(dir, identityFile)) // it was just read
	return slices.ContainsFunc(store, func(file fs.DirEntry) bool {
		info, err := file.Info()
		return err == nil && info.ModTime().UnixNano() >= stamp.Ctime
	})
}

// setWitness makes a new witness, and notes it in w.
func setWitness(dir string, w witness) error {
	path := filepath.Join(dir, witnessFile)
	if err := disk.Replace(path, []byte(rand.Text()+"\n")); err != nil {
		return err
	}
	stamp, err := disk.StampOf(path)
	if err != nil {
		return err
	}
	w.Place = placeOf(dir)
	w.Ctime = stamp.Ctime
	return disk.Replace(filepath.Join(dir, noteFile), codec.Encode(w))
}

// renewWitness runs when the home is opened and closed, so that a backup which is put back
// over it differs in that file too, and has to replace it.
func (h *Home) renewWitness() {
	path := filepath.Join(h.dir, witnessFile)
	if stamp, _ := disk.StampOf(path); h.witness != (disk.Stamp{}) && stamp != h.witness {
		return // the home was replaced while it was open
	}
	if err := setWitness(h.dir, witness{Machine: h.machine}); err != nil { // a full disk must not keep anyone from reading
		h.log.Warn("cannot note where the home is, so it may start another log", "error", err)
	}
	h.witness, _ = disk.StampOf(path) // the next start finds it missing too
}

// Machine returns which of its member's machines this is. A copied or restored home is a new one.
func (h *Home) Machine() tree.Machine { return h.machine }
