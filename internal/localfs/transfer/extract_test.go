package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	gofuse "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// describe lists all that a round trip has to keep.
func describe(root string) string {
	var b strings.Builder
	first := map[FileID]string{}
	must.Do(filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		info := must.Get(Stat(path, false))
		if first[info.ID] == "" {
			first[info.ID] = "." + path[len(root):]
		}
		text, _ := os.Readlink(path)
		if text == "" {
			data, _ := os.ReadFile(path)
			text = string(data)
		}
		fmt.Fprintf(&b, "%s %s %o %d %q %s\n", path[len(root):], info.Type, info.Mode, info.Mtime, text, first[info.ID])
		return err
	}))
	return b.String()
}

func TestRandomEditsRoundTrip(t *testing.T) {
	v, dir, r := newView(t), t.TempDir(), rand.New(rand.NewPCG(1, 2))
	pick := func() string {
		path := dir
		for range 1 + r.IntN(3) {
			path += "/" + string(rune('a'+r.IntN(3)))
		}
		return path
	}
	for round := range 60 {
		for range 6 { // many of these fail, and change nothing
			switch path := pick(); r.IntN(9) {
			case 0, 1:
				_ = os.WriteFile(path, fmt.Append(nil, r.IntN(3)), 0o644)
			case 2, 3:
				_ = os.MkdirAll(path, 0o755)
			case 4:
				_ = os.RemoveAll(path)
			case 5:
				_ = os.Symlink(fmt.Sprint("absent/", r.IntN(2)), path)
			case 6:
				if source := pick(); isFile(source) {
					_ = os.Link(source, path)
				}
			case 7:
				_ = os.Rename(pick(), path)
			case 8:
				_ = os.Chmod(path, fs.FileMode(0o700+r.IntN(0o100)))
			}
		}
		if round%2 == 0 { // so that the cache comes into play
			time.Sleep(20 * time.Millisecond)
		}
		v.put(dir, "/d")
		must.Equal(t, v.put(dir, "/d"), false)
		out := fmt.Sprint(t.TempDir(), "/", round)
		for range 2 { // to a new directory, then over it
			must.Equal(t, len(v.get("/d", out)), 0)
			must.Equal(t, describe(out), describe(dir))
		}
	}
}

func isFile(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().IsRegular()
}

func TestLostBlockCostsOnlyItsFile(t *testing.T) {
	v, out := newView(t), t.TempDir()
	v.put(localTree(t, "good", "lost"), "/d")
	must.Do(v.Vault().Store().Drop([]objects.ID{v.content("/d/lost").Block}))
	skips := v.get("/d", out+"/new")
	must.Equal(t, len(skips) == 1 && skips[0].Failed() && objects.IsLost(skips[0].Err), true)
	must.Equal(t, namesIn(out+"/new"), "good")

	write(out+"/new/lost", "mine")
	must.Equal(t, len(v.get("/d", out+"/new")), 1)
	must.Equal(t, namesIn(out+"/new"), "good lost")
	must.Equal(t, string(must.Get(os.ReadFile(out+"/new/lost"))), "mine")
}

func TestPrefetchComesFirst(t *testing.T) {
	v, out := newView(t), t.TempDir()
	v.put(localTree(t, "a", "sub/b"), "/d")
	s, unreachable := v.session(), errors.New("unreachable")
	s.Prefetch = func(_ context.Context, batch []objects.Content) error {
		must.Equal(t, [2]objects.Content(batch), [2]objects.Content{v.content("/d/a"), v.content("/d/sub/b")})
		return unreachable
	}
	must.Equal(t, s.Extract(t.Context(), v.state(), must.Get(v.state().Lookup("/d")), out+"/d"), unreachable)
	must.Equal(t, namesIn(out), "")
}

// foldingNode is a disk that takes Foo for foo.
type foldingNode struct{ *gofuse.LoopbackNode }

func (n *foldingNode) WrapChild(_ context.Context, ops gofuse.InodeEmbedder) gofuse.InodeEmbedder {
	if node, ok := ops.(*gofuse.LoopbackNode); ok {
		return &foldingNode{node}
	}
	return ops
}

func (n *foldingNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*gofuse.Inode, syscall.Errno) {
	entries, _ := os.ReadDir(filepath.Join(n.RootData.Path, n.Path(nil)))
	for _, e := range entries {
		if e.Name() != name && strings.EqualFold(e.Name(), name) {
			// It gets an inode of its own. The loopback finds a file by its newest name, so
			// it would lose the real one to a spelling that the backing directory lacks.
			return n.NewInode(ctx, &gofuse.Inode{}, gofuse.StableAttr{Mode: syscall.S_IFREG}), 0
		}
	}
	return n.LoopbackNode.Lookup(ctx, name, out)
}

func TestNamesThatTheDiskFolds(t *testing.T) {
	if _, err := exec.LookPath("fusermount3"); err != nil && os.Getenv("CI") == "" {
		t.Skip("needs FUSE")
	}
	v, backing, disk := newView(t), t.TempDir(), t.TempDir()
	root := &foldingNode{must.Get(gofuse.NewLoopbackRoot(backing)).(*gofuse.LoopbackNode)}
	server, err := gofuse.Mount(disk, root, &gofuse.Options{})
	if err != nil && os.Getenv("CI") == "" {
		t.Skipf("needs FUSE: %v", err)
	}
	must.Do(err)
	defer func() { must.Do(server.Unmount()) }()

	v.put(localTree(t, "Foo", "foo", "other"), "/d")
	for range 2 { // to a new directory, then over it
		skips := v.get("/d", disk+"/d")
		if len(skips) != 1 {
			t.Fatalf("skipped %v", skips)
		}
		must.Equal(t, skips[0].Err, ErrClash)
		names := strings.Fields(namesIn(backing + "/d"))
		must.Equal(t, len(names), 2)
		must.Equal(t, string(must.Get(os.ReadFile(backing+"/d/"+names[0]))), names[0])
	}
}
