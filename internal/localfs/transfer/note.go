package transfer

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// maxNote bounds a note, which is a small file that Ivy keeps for itself.
const maxNote = 16 << 10

// ReadNote returns the bytes of a note.
func (d Dir) ReadNote(name string) ([]byte, error) {
	f, err := d.openFile(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxNote))
}

// WriteNote durably writes over a note, which must exist. It does so in place, so that it
// needs no room on a full disk.
func (d Dir) WriteNote(name string, data []byte) error {
	f, err := d.openFile(name, unix.O_WRONLY)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Truncate(int64(len(data))), f.Sync(), f.Close())
}
