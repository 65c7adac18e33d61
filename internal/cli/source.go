package cli

import (
	"context"
	"io"
	"iter"

	"example.org/ivy/internal/guest"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// listing is the entries of one state of a view, or of what a link shows.
type listing interface {
	edit.Resolver
	Child(dir tree.Entry, name string) (tree.Entry, error)
	List(dir tree.Entry) iter.Seq2[tree.Entry, error]
	Names(dir tree.Entry) iter.Seq2[tree.Name, error]
	Walk(top tree.Entry) iter.Seq2[tree.Entry, error]
}

// contents is what reads the files of a listing.
type contents interface {
	Cat(ctx context.Context, e tree.Entry, offset, n int64, w io.Writer, opts home.ReadOptions) error
	Sum(ctx context.Context, root tree.Entry, name string, opts home.ReadOptions, visit func(home.Checksum) error) error
	Get(ctx context.Context, r home.GetRequest) (home.Got, error)
	GetTar(ctx context.Context, r home.GetRequest, added func(tree.Entry) error) error
	Finder(ctx context.Context, r home.FindRequest) (*home.Finder, error)
}

// source is what a command reads: a view or a link.
type source struct {
	entries listing
	contents
	// These are nil for a link, which refuses the flags that need them.
	view  *home.View
	state *tree.State
}

// viewContents is the contents of one state of a view.
type viewContents struct {
	v *home.View
	s *tree.State
}

func (c viewContents) Cat(ctx context.Context, e tree.Entry, offset, n int64, w io.Writer, opts home.ReadOptions) error {
	return c.v.Cat(ctx, c.s, e, offset, n, objects.Dense(w), opts)
}

func (c viewContents) Sum(ctx context.Context, root tree.Entry, name string, opts home.ReadOptions, visit func(home.Checksum) error) error {
	return c.v.Sum(ctx, c.s, root, name, opts, visit)
}

func (c viewContents) Get(ctx context.Context, r home.GetRequest) (home.Got, error) {
	return c.v.Get(ctx, c.s, r)
}

func (c viewContents) GetTar(ctx context.Context, r home.GetRequest, added func(tree.Entry) error) error {
	return c.v.GetTar(ctx, c.s, r, added)
}

func (c viewContents) Finder(ctx context.Context, r home.FindRequest) (*home.Finder, error) {
	return c.v.Finder(ctx, c.s, r)
}

// source opens what the command is about. It looks for conflicts in the paths whose
// contents will be read.
func (a *app) source(ctx context.Context, toRead ...edit.Arg) (source, error) {
	if a.guest != nil {
		return source{entries: a.guest, contents: a.issuer()}, a.guardLinked(toRead)
	}
	v, s, err := a.readGuarded(ctx, toRead)
	return source{s, viewContents{v, s}, v, s}, err
}

// eachEntry is [app.eachPath] for a command that also works through a link.
func (a *app) eachEntry(ctx context.Context, words []string, f func(source, edit.Arg) error) error {
	if len(words) == 0 {
		words = []string{"/"}
	}
	args, err := edit.Parse(words...)
	if err != nil {
		return err
	}
	src, err := a.source(ctx)
	if err != nil {
		return err
	}
	return a.eachArg(args, func(arg edit.Arg) error { return f(src, arg) })
}

// eachGuarded is [app.eachEntry] for a command that reads contents. It looks for conflicts
// in all paths before it reads the first.
func (a *app) eachGuarded(ctx context.Context, words []string, f func(source, edit.Arg) error) error {
	args, err := edit.Parse(words...)
	if err != nil {
		return err
	}
	src, err := a.source(ctx, args...)
	if err != nil {
		return err
	}
	return a.eachArg(args, func(arg edit.Arg) error { return f(src, arg) })
}

func versionIn(s listing, e tree.Entry) string {
	if linked, ok := s.(*guest.Tree); ok {
		return linked.Version(e)
	}
	return e.Version()
}
