package disk

import (
	"testing"

	"example.org/ivy/internal/testing/must"
	"golang.org/x/sys/unix"
)

func TestSpaceCountsFragmentsAndNotTheBestSizeForAWrite(t *testing.T) {
	must.Equal(t, blockSize(&unix.Statfs_t{Bsize: 1 << 20, Frsize: 4096}), 4096)
	must.Equal(t, blockSize(&unix.Statfs_t{Bsize: 512}), 512)
}
