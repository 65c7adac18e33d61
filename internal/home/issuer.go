package home

import (
	"context"
	"io"
	"math"

	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// Issuer reads the files that the issuer of a link serves, as a [View] reads its own. It needs no home.
type Issuer struct {
	Files transfer.Issuer
	// Home, if set, is the directory of the caller's home, which is never written in.
	Home string
}

// Transfer returns a session that copies between m and the local disk. Progress may be nil.
func (m Issuer) Transfer(progress transfer.Progress) *transfer.Session {
	return &transfer.Session{Issuer: m.Files, Home: m.Home, Progress: progress}
}

// Cat writes n bytes of a file, from offset.
func (m Issuer) Cat(ctx context.Context, e tree.Entry, offset, n int64, w io.Writer, _ ReadOptions) error {
	if e.IsDir() {
		return edit.IsDirectory(e.Path)
	}
	offset = min(offset, e.Size)
	return m.Files.ReadRange(ctx, e.Path, offset, min(n, e.Size-offset), w)
}

// Sum is [View.Sum].
func (m Issuer) Sum(ctx context.Context, root tree.Entry, name string, opts ReadOptions, visit func(Checksum) error) error {
	return (&reading{ReadOptions: opts, issuer: m.Files, root: root, name: name}).sum(ctx, visit)
}

// GetTar is [View.GetTar].
func (m Issuer) GetTar(ctx context.Context, r GetRequest, added func(tree.Entry) error) error {
	return r.tar(ctx, m.Files, &reading{issuer: m.Files}, m.Transfer(nil), added)
}

// Get is [View.Get]. It fetches only the files that differ from those on the disk.
func (m Issuer) Get(ctx context.Context, r GetRequest) (Got, error) {
	entries, toStream, err := r.check(m.Files)
	if err != nil {
		return Got{}, err
	}
	if toStream {
		return Got{}, r.stream(entries[0], func(w io.Writer) error { return m.Cat(ctx, entries[0], 0, math.MaxInt64, w, r.ReadOptions) })
	}
	return (&extraction{GetRequest: r, files: m.Transfer(nil), entries: entries}).get(ctx, nil)
}

// Finder is [View.Finder] for a request with no Since and no Authors. It finds only what is present.
func (m Issuer) Finder(_ context.Context, r FindRequest) (*Finder, error) {
	return newFinder(r, m.Files.Walk)
}
