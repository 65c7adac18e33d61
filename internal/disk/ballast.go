package disk

import (
	"errors"
	"os"
	"path/filepath"
)

const ballastSize = 16 << 20

// Ballast is the path of a file that holds space for when the disk fills.
// Badger writes through memory maps, where a full disk kills the process.
type Ballast string

// Room reports whether need bytes are free, giving up the ballast if it has
// to, and laying it down again once there is plenty.
func (b Ballast) Room(need int64) bool {
	dir := filepath.Dir(string(b))
	free, _, err := Space(dir)
	if err != nil {
		return false
	}
	if free >= need+2*ballastSize {
		b.lay()
	}
	if free < need && os.Remove(string(b)) == nil {
		free, _, _ = Space(dir)
	}
	return free >= need
}

func (b Ballast) lay() {
	f, err := os.OpenFile(string(b), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return // already there
	}
	err = allocate(f, ballastSize)
	if err != nil {
		_, err = f.Write(make([]byte, ballastSize))
	}
	if errors.Join(err, f.Close()) != nil {
		_ = os.Remove(string(b))
	}
}
