package guest_test

import (
	"context"
	"io"
	"strings"
	"testing"

	"example.org/ivy/internal/guest"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// faulty is an issuer that sends what it is told to, which no real one can be made to do.
type faulty struct {
	share.Files
	name    string
	entries []share.Entry
	body    string
}

func (f faulty) Info(context.Context) (share.Info, error) {
	return share.Info{Name: f.name, Type: share.Dir}, nil
}

func (faulty) Hold(context.Context) (share.Moment, error) { return "now", nil }

func (f faulty) List(_ context.Context, _ share.Query, visit func(share.Entry) error) error {
	for _, e := range append([]share.Entry{{Path: "/", Type: share.Dir}}, f.entries...) {
		if err := visit(e); err != nil {
			return err
		}
	}
	return nil
}

func (f faulty) Read(_ context.Context, _ share.Moment, _ []share.Part, to share.Sink) error {
	if err := to.Begin(f.entries[0], 0); err != nil {
		return err
	}
	if _, err := io.WriteString(to, f.body); err != nil {
		return err
	}
	return to.End()
}

// fetch lists all of f, and reads its file /a.
func fetch(ctx context.Context, f faulty) error {
	t, err := guest.Open(ctx, f)
	if err == nil {
		err = t.Load(tree.Entry{Path: "/", Type: tree.Dir})
	}
	if err != nil {
		return err
	}
	return t.Fetch(ctx, transfer.Prefix{Path: "/a"}, nil, io.Discard)
}

func TestWhatCannotBeRightIsRefused(t *testing.T) {
	file := func(path share.Path) share.Entry { return share.Entry{Path: path, Type: share.File, Size: 2} }
	with := func(more ...share.Entry) faulty {
		return faulty{entries: append([]share.Entry{file("/a")}, more...), body: "ab"}
	}
	if err := fetch(t.Context(), with(share.Entry{Path: "/d", Type: share.Dir}, file("/d/b"))); err != nil {
		t.Fatal(err)
	}
	for name, f := range map[string]faulty{
		"a root named dots":      {name: ".."},
		"a root with a slash":    {name: "a/b"},
		"a name of dots":         with(share.Entry{Path: "/d", Type: share.Dir}, file("/d/..")),
		"an empty path":          with(file("")),
		"a relative path":        with(file("b")),
		"a doubled slash":        with(file("//b")),
		"a name given twice":     with(file("/a")),
		"a file under a symlink": with(share.Entry{Path: "/l", Type: share.Symlink, Target: "elsewhere"}, file("/l/b")),
		"a file under nothing":   with(file("/d/b")),
		"an unknown type":        with(share.Entry{Path: "/b", Type: "device"}),
		"a negative size":        with(share.Entry{Path: "/b", Type: share.File, Size: -1}),
		"too many bytes":         {entries: with().entries, body: "abc"},
		"too few bytes":          {entries: with().entries, body: "a"},
	} {
		if err := fetch(t.Context(), f); err == nil || !strings.Contains(err.Error(), "cannot be right") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
