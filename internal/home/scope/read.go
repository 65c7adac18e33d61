package scope

import (
	"context"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// source is a part whose file was looked up.
type source struct {
	share.Part
	path    tree.Path
	entry   tree.Entry
	content objects.Content
	err     error
}

func (sc *scope) Read(ctx context.Context, at share.Moment, parts []share.Part, to share.Sink) error {
	s, err := sc.state(ctx, at)
	if err != nil {
		return err
	}
	reader := sc.view.Reader(ctx, sc.timeout)
	defer reader.Close()
	// All are announced first, so that a lazy home fetches them in batches.
	sources := make([]source, len(parts))
	w := walker{scope: sc, state: s, dirs: map[tree.Path]tree.Entry{}}
	for i, part := range parts {
		sources[i] = w.lookUp(ctx, part)
		if src := sources[i]; src.err == nil && src.Have != nil {
			reader.Expect(src.content, 0, src.content.Size)
		} else if src.err == nil {
			reader.Expect(src.content, src.Offset, src.Length)
		}
	}
	for _, src := range sources {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := sc.send(ctx, s, reader, src, to); err != nil {
			return err
		}
	}
	return nil
}

func (w walker) lookUp(ctx context.Context, part share.Part) (src source) {
	src.Part = part
	src.path, src.err = parse(part.Path)
	if src.err != nil {
		return src
	}
	src.entry, src.err = w.find(src.path, true)
	switch {
	case src.err != nil:
	case part.Offset < 0 || part.Length < share.ToEnd:
		src.err = plain{fault.Usage.Errorf("%s: a range cannot be negative", src.path)}
	case src.entry.IsDir():
		src.err = refuse(src.path, syscall.EISDIR)
	case part.Version != "" && string(part.Version) != src.entry.Version():
		src.err = changed(src.path, src.entry, part.Version)
	default:
		src.content, src.err = w.state.Content(ctx, src.entry)
	}
	if part.Length == share.ToEnd {
		src.Length = src.content.Size
	}
	src.Length = min(src.Length, src.content.Size)
	return src
}

// send fails only if the sink does.
func (sc *scope) send(ctx context.Context, s *tree.State, reader *home.Reader, src source, to share.Sink) error {
	size := src.content.Size
	offset := min(src.Offset, size)
	if src.err == nil && src.Have != nil {
		sum := share.NewHash()
		src.err = reader.Vault.Stream(ctx, src.content, 0, offset, objects.Dense(sum))
		if src.Offset > size || share.Digest(sum.Sum(nil)) != *src.Have {
			offset = 0
		}
	}
	if src.err != nil {
		return to.Fail(sc.screen(src.path, src.err))
	}
	shown := src.entry
	shown.Path = src.path
	if err := to.Begin(sc.describe(s, shown), offset); err != nil {
		return err
	}
	out := &notingWriter{to: to}
	err := reader.Vault.Stream(ctx, src.content, offset, min(src.Length, size-offset), objects.Dense(out))
	if out.err != nil {
		return out.err
	}
	if err != nil {
		return to.Fail(sc.screen(src.path, err))
	}
	src.entry.Path = sc.real(src.entry.Path)
	sc.view.NoteRead(src.entry)
	return to.End()
}

// notingWriter tells the errors of a sink from those of the store.
type notingWriter struct {
	to  share.Sink
	err error
}

func (w *notingWriter) Write(p []byte) (n int, err error) {
	n, w.err = w.to.Write(p)
	return n, w.err
}
