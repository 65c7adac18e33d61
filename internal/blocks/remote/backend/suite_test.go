package backend

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/servers"
)

// env is a caller in /cwd with these variables, of which the last wins.
type env []string

func (e env) Getenv(name string) string {
	for _, entry := range slices.Backward(e) {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

func (env) Abs(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join("/cwd", path)
}

func (env) OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(path, flag, perm)
}

func open(t *testing.T, url string, vars ...string) Backend {
	return openWith(t, Options{}, url, vars)
}

func openWith(t *testing.T, opts Options, url string, vars env) Backend {
	t.Helper()
	loc, err := Locate(url, append(env{"PATH=" + os.Getenv("PATH")}, vars...))
	must.Succeed(t, err)
	b := must.Get(Open(stored(loc), opts))
	t.Cleanup(func() { must.Succeed(t, b.Close()) })
	return b
}

func created(t *testing.T, url string, vars ...string) Backend {
	t.Helper()
	b := open(t, url, vars...)
	must.Succeed(t, b.Create(t.Context(), []byte("marker")))
	return b
}

var impatient = Options{Timeout: func() time.Duration { return 200 * time.Millisecond }}

func random(n int) []byte {
	data := make([]byte, n)
	must.Get(rand.Read(data))
	return data
}

func listed(t *testing.T, b Backend, dir Name) string {
	t.Helper()
	files, err := b.List(t.Context(), dir)
	must.Succeed(t, err)
	var lines []string
	for _, file := range files {
		lines = append(lines, fmt.Sprintf("%s:%d", file.Name, file.Size))
	}
	slices.Sort(lines)
	return strings.Join(lines, " ")
}

func holds(t *testing.T, b Backend, name Name, offset int64, want []byte) {
	t.Helper()
	got, err := b.Read(t.Context(), name, offset, int64(len(want)))
	must.Succeed(t, err)
	must.Equal(t, bytes.Equal(got, want), true)
}

func errOf[T any](_ T, err error) error { return err }

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func fails(t *testing.T, err error, kind fault.Kind, says string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v of kind %d, want %q of kind %d", err, fault.KindOf(err), says, kind)
	}
}

func TestDirectory(t *testing.T) {
	suite(t, t.TempDir()+"/ivy", nil)
}

func TestSFTP(t *testing.T) {
	server := servers.SSH(t)
	suite(t, server.URL, server.Env)
	t.Run("outage", func(t *testing.T) {
		survivesOutage(t, created(t, server.URL, server.Env...), server.Stop, server.Start)
	})
}

func TestS3(t *testing.T) {
	server := servers.S3(t)
	suite(t, server.URL, server.Env)
	t.Run("outage", func(t *testing.T) {
		survivesOutage(t, created(t, server.URL, server.Env...), server.Stop, server.Start)
	})
}

func survivesOutage(t *testing.T, b Backend, stop, start func()) {
	must.Succeed(t, b.Put(t.Context(), "heads/a", []byte("before")))
	stop()
	start()
	holds(t, b, "heads/a", 0, []byte("before"))
	stop()
	fails(t, errOf(b.List(t.Context(), "heads")), fault.Unreachable, "refused")
	fails(t, b.Put(t.Context(), "heads/b", []byte("during")), fault.Unreachable, "refused")
	start()
	must.Succeed(t, b.Put(t.Context(), "heads/c", []byte("after")))
	must.Equal(t, listed(t, b, "heads"), "heads/a:6 heads/c:5")
}

// suite checks the contract. Each case has a remote of its own, whose URL starts with base.
func suite(t *testing.T, base string, vars env) {
	for name, check := range map[string]func(*testing.T, Backend){
		"ranges": readsRanges, "listings": lists, "removal": removes, "names": refusesBadNames,
		"concurrency": worksConcurrently, "context": heedsContext,
	} {
		t.Run(name, func(t *testing.T) { check(t, created(t, base+" é+%41-"+name, vars...)) })
	}
}

func readsRanges(t *testing.T, b Backend) {
	const name, size = "data/w/x.pack", 5<<20 + 17
	data := random(size)
	must.Succeed(t, b.Put(t.Context(), name, []byte("replaced")))
	must.Succeed(t, b.Put(t.Context(), name, data))
	must.Succeed(t, b.Put(t.Context(), "empty", nil))
	for _, r := range [][2]int64{{0, size}, {0, 1}, {size - 1, size}, {100_001, 3 << 20}} {
		holds(t, b, name, r[0], data[r[0]:r[1]])
	}
	for _, r := range [][2]int64{{0, size + 1}, {size - 1, 2}, {size, 1}, {2 * size, 5}} {
		is(t, errOf(b.Read(t.Context(), name, r[0], r[1])), ErrShort)
	}
	is(t, errOf(b.Read(t.Context(), "empty", 0, 1)), ErrShort)
	for _, missing := range []Name{"no", "data/w/no", "no/such/file", "data/w", "empty/below"} {
		is(t, errOf(b.Read(t.Context(), missing, 0, 1)), ErrNotFound)
	}
	for _, r := range [][2]int64{{-1, 1}, {0, 0}, {0, 1 << 50}, {1<<63 - 1, 2}} {
		fails(t, errOf(b.Read(t.Context(), name, r[0], r[1])), fault.Failure, "cannot read")
	}
}

func lists(t *testing.T, b Backend) {
	for _, name := range []Name{"heads/a", "heads/b.1", "heads-not/c", "data/w/x"} {
		must.Succeed(t, b.Put(t.Context(), name, []byte(name)))
	}
	must.Succeed(t, b.Tidy(t.Context(), "heads", ""))
	must.Succeed(t, b.Tidy(t.Context(), "none", ""))
	must.Equal(t, listed(t, b, ""), "ivy-remote:6")
	must.Equal(t, listed(t, b, "heads"), "heads/a:7 heads/b.1:9")
	must.Equal(t, listed(t, b, "data"), "")
	must.Equal(t, listed(t, b, "data/w"), "data/w/x:8")
	must.Equal(t, listed(t, b, "no/such"), "")
	must.Equal(t, listed(t, b, "heads/a"), "")
}

func removes(t *testing.T, b Backend) {
	for _, name := range []Name{"d/a", "d/b", "d/c", "e/a"} {
		must.Succeed(t, b.Put(t.Context(), name, []byte("x")))
	}
	must.Succeed(t, b.Remove(t.Context()))
	must.Succeed(t, b.Remove(t.Context(), "d/a"))
	must.Succeed(t, b.Remove(t.Context(), "d/a"))
	must.Succeed(t, b.Remove(t.Context(), "d/a", "d/b", "no/such", "e/a"))
	must.Equal(t, listed(t, b, "d")+listed(t, b, "e"), "d/c:1")
}

func refusesBadNames(t *testing.T, b Backend) {
	for _, name := range []Name{"../x", "/x", "a//b", "a/", ".x", "aBc", "a b", Name(strings.Repeat("a", 201))} {
		fails(t, b.Put(t.Context(), name, nil), fault.Failure, "is no name")
		fails(t, b.Remove(t.Context(), name), fault.Failure, "is no name")
		fails(t, errOf(b.Read(t.Context(), name, 0, 1)), fault.Failure, "is no name")
		fails(t, errOf(b.List(t.Context(), name)), fault.Failure, "is no name")
	}
}

func worksConcurrently(t *testing.T, b Backend) {
	const size = 200_000
	var group errgroup.Group
	for i := range 12 {
		group.Go(func() error {
			name, data := Name(fmt.Sprint("data/w/", i)), random(size)
			if err := b.Put(t.Context(), name, data); err != nil {
				return err
			}
			got, err := b.Read(t.Context(), name, 0, size)
			if err != nil || !bytes.Equal(got, data) {
				return errors.Join(errors.New("read back other bytes"), err)
			}
			files, err := b.List(t.Context(), "data/w")
			if slices.ContainsFunc(files, func(f File) bool { return f.Size != size }) {
				return errors.New("listed part of a file")
			}
			return err
		})
	}
	must.Succeed(t, group.Wait())
}

func heedsContext(t *testing.T, b Backend) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, b.Put(ctx, "x", []byte("x")), context.Canceled)
	is(t, errOf(b.List(ctx, "")), context.Canceled)
	is(t, errOf(b.Read(ctx, Marker, 0, 1)), context.Canceled)
	is(t, b.Remove(ctx, Marker, "x"), context.Canceled)
	must.Equal(t, listed(t, b, ""), "ivy-remote:6")
}
