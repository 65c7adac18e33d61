package objects

import (
	"os"
	"sync/atomic"

	"example.org/ivy/internal/disk"
)

const (
	// After busySyncs, a file gets padding zeros ahead of its end.
	busySyncs = 256
	padding   = 1 << 20
)

// diskFile is an ordinary segment. It is written at its end, by one goroutine at a time.
type diskFile struct {
	*os.File
	length int64        // with any padding
	syncs  atomic.Int64 // since it was last padded
}

func (f *diskFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.File.WriteAt(p, off)
	if end := off + int64(n); end > f.length {
		f.length = end
		if err == nil && f.syncs.Load() >= busySyncs {
			f.pad()
		}
	}
	return n, err
}

// pad makes the next syncs cheap: they need not record a new length or new extents.
// To recovery the zeros are a torn write, which it cuts off.
func (f *diskFile) pad() {
	f.syncs.Store(0)
	for goal := f.length + padding; f.length < goal; {
		n, err := f.File.WriteAt(zeros[:], f.length)
		f.length += int64(n)
		if err != nil {
			return // the next frame meets the same error, if it lasts
		}
	}
}

func (f *diskFile) Truncate(size int64) error {
	err := f.File.Truncate(size)
	if err == nil {
		f.length = size
	}
	return err
}

func (f *diskFile) Sync() error {
	f.syncs.Add(1)
	return disk.SyncData(f.File)
}
