package mount

import (
	"os"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"

	"example.org/ivy/internal/testing/must"
)

func TestPOSIX(t *testing.T) {
	m := alone(t)
	for name, test := range posixtest.All {
		t.Run(name, func(t *testing.T) {
			if name == "FcntlFlockLocksFile" {
				t.Skip("it expects two locks of one process to clash, which POSIX rules out")
			}
			must.Do(os.Mkdir(m.path(name), 0o755))
			test(t, m.path(name))
		})
	}
}
