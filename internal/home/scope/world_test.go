package scope_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/tree"
)

const root = "/top/pub"

// world is a home as its member sees it, and as the holder of a link to root does.
type world struct {
	t             *testing.T
	member        *testhome.Member
	whole, holder share.Files
}

func newWorld(t *testing.T, m *testhome.Member, quota *scope.Quota) *world {
	set := scope.NewSet(m.Home)
	w := &world{t: t, member: m, whole: set.Whole(m.View, 0)}
	must.Do(apply(w.whole, share.Step{Op: share.Mkdir, Path: root, Parents: true}))
	bounds := scope.Bounds{Holder: "x", Name: "guest", Root: root, Type: tree.Dir, Quota: quota}
	bounds.Since = must.Get(m.Read(t.Context())).Tips()
	w.holder = set.Confined(m.View, bounds)
	return w
}

func put(p share.Path, text string) share.Step {
	return share.Step{Op: share.Put, Path: p, Parents: true, Data: strings.NewReader(text)}
}

func apply(f share.Files, steps ...share.Step) error {
	_, err := f.Apply(context.Background(), share.Change{}, share.Steps(steps...))
	return err
}

func (w *world) hardLink(target, name string) error {
	dest := edit.Dest{Arg: must.Get(edit.Parse(name))[0], Exact: true}
	_, err := w.member.Write(w.t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		return edit.Link(tx, edit.Linking{Targets: []string{target}, Dest: dest})
	})
	return err
}

// transcript is a sink that keeps all it is told.
type transcript struct{ bytes.Buffer }

func (t *transcript) Begin(share.Entry, int64) error { return nil }
func (t *transcript) End() error                     { return nil }

func (t *transcript) Fail(err error) error {
	_, err = io.WriteString(t, describe(err))
	return err
}

var versions = regexp.MustCompile(`\b[0-9a-f]{24}\b`)

func describe(err error) string {
	if err == nil {
		return "ok"
	}
	return versions.ReplaceAllString(fmt.Sprintf("exit %d: %v (%s)", fault.KindOf(err), err, fault.HintOf(err)), "VERSION")
}

func read(f share.Files, part share.Part) string {
	var out transcript
	if err := f.Read(context.Background(), "", []share.Part{part}, &out); err != nil {
		return describe(err)
	}
	return out.String()
}

func cat(f share.Files, p share.Path) string {
	return read(f, share.Part{Path: p, Length: share.ToEnd})
}

// list describes all that a query gives, but for times and versions, which are random.
func list(f share.Files, q share.Query, keep func(share.Path) bool) string {
	var out strings.Builder
	err := f.List(context.Background(), q, func(e share.Entry) error {
		if keep != nil && !keep(e.Path) {
			return nil
		}
		fmt.Fprintf(&out, "%s %s %d %o %q %q %v", e.Path, e.Type, e.Size, e.Mode, e.Target, e.Author, e.Conflict)
		if e.Type == share.File {
			fmt.Fprintf(&out, " %q", cat(f, e.Path))
		}
		out.WriteString("\n")
		return nil
	})
	return out.String() + describe(err)
}

// events returns what the holder is told of all records since the link was made. It adds a
// last one, to know where they end.
func (w *world) events(since string) string {
	must.Do(apply(w.whole, share.Step{Op: share.Mkdir, Path: root, Parents: true, Replace: true}, put(root+"/end", "")))
	var out strings.Builder
	err := w.holder.Watch(w.t.Context(), share.WatchQuery{Path: "/", Since: since}, func(e share.Event) error {
		for _, c := range e.Changes {
			fmt.Fprintln(&out, e.Author, c)
			if c.Path == "/end" {
				return io.EOF
			}
		}
		return nil
	})
	must.Equal(w.t, err, io.EOF)
	return out.String()
}
