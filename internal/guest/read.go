package guest

import (
	"context"
	"io"
	"slices"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// request is one part of a read, and what became of it.
type request struct {
	share.Part
	path tree.Path
	size int64 // of the file, as it was listed
	to   io.Writer
	// restart is called if the file does not start as Have says.
	restart func() error

	err error
}

// request asks for all of a file that was listed, or for what comes after have.
func (t *Tree) request(have transfer.Prefix, to io.Writer) *request {
	known := t.cache.factsOf(have.Path, tree.File)
	path, _ := t.atIssuer(have.Path) // it was found
	r := &request{Part: share.Part{Path: path, Version: known.version, Length: share.ToEnd}, path: have.Path, size: known.size, to: to}
	if have.Size > 0 {
		r.Offset, r.Have = have.Size, new(share.Digest(have.Digest))
	}
	return r
}

// read fails as a whole only if the connection or a writer does.
func (t *Tree) read(ctx context.Context, requests ...*request) error {
	parts := make([]share.Part, len(requests))
	for i, r := range requests {
		parts[i] = r.Part
	}
	s := &sink{waiting: requests}
	err := t.files.Read(ctx, t.at, parts, s)
	switch {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case s.failed != nil:
		return s.failed
	case err == nil && len(s.waiting) > 0:
		return malformed("nothing of %s", s.waiting[0].path)
	}
	return err
}

func (t *Tree) readOne(ctx context.Context, r *request) error {
	if err := t.read(ctx, r); err != nil {
		return err
	}
	return r.err
}

// sink holds each part to the size that its file was listed with.
type sink struct {
	waiting []*request
	begun   bool
	left    int64
	failed  error // of a writer, as that gave it
}

func (s *sink) Begin(_ share.Entry, offset int64) error {
	if len(s.waiting) == 0 || s.begun {
		return malformed("a part that was not asked for")
	}
	r := s.waiting[0]
	s.begun, s.left = true, r.size-offset
	if r.Length != share.ToEnd {
		s.left = min(s.left, r.Length)
	}
	switch {
	case offset == r.Offset:
	case offset != 0 || r.Have == nil:
		return malformed("another part of %s", r.path)
	default:
		s.failed = r.restart()
	}
	return s.failed
}

func (s *sink) Write(p []byte) (n int, err error) {
	if !s.begun || int64(len(p)) > s.left {
		return 0, malformed("more bytes than were listed")
	}
	s.left -= int64(len(p))
	n, s.failed = s.waiting[0].to.Write(p)
	return n, s.failed
}

func (s *sink) End() error {
	if !s.begun || s.left > 0 {
		return malformed("fewer bytes than were listed")
	}
	return s.Fail(nil)
}

func (s *sink) Fail(err error) error {
	if len(s.waiting) == 0 {
		return malformed("a part that was not asked for")
	}
	s.waiting[0].err = err
	s.waiting, s.begun = s.waiting[1:], false
	return nil
}

// ReadRange writes at most n bytes of a file.
func (t *Tree) ReadRange(ctx context.Context, p tree.Path, offset, n int64, w io.Writer) error {
	r := t.request(transfer.Prefix{Path: p}, w)
	r.Offset, r.Length = offset, n
	return t.readOne(ctx, r)
}

// Starts reports, for each prefix, whether its file starts with it. No content is sent.
func (t *Tree) Starts(ctx context.Context, prefixes []transfer.Prefix) ([]bool, error) {
	starts := make([]bool, len(prefixes))
	var requests []*request
	for i, prefix := range prefixes {
		starts[i] = true
		if prefix.Size == 0 {
			continue
		}
		r := t.request(prefix, io.Discard)
		r.Length = 0
		r.restart = func() error {
			starts[i] = false
			return nil
		}
		requests = append(requests, r)
	}
	for batch := range slices.Chunk(requests, share.MaxParts) {
		if err := t.read(ctx, batch...); err != nil {
			return nil, err
		}
		for _, r := range batch {
			if r.err != nil { // nothing is known of it, and a write need not read it
				_ = r.restart()
			}
		}
	}
	return starts, nil
}
