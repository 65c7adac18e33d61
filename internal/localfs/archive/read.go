// Package archive reads and writes tar streams. What it reads is untrusted: it passes on
// no name that leaves the archive's root, and takes no stream for whole that is not.
package archive

import (
	"archive/tar"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// maxSparse bounds the sizes of all sparse files, whose holes cost time and no input.
const maxSparse = 1 << 40

// Types that GNU tar has, and package tar does not name.
const (
	typeLabel   = 'V'
	typeDumpDir = 'D'
)

// Entry is one member of a tar.
type Entry struct {
	// Name is clean and relative. It is empty for the root.
	Name string
	// Type is zero for a FIFO or device.
	Type   tree.Type
	Mode   uint32
	Mtime  time.Time
	Size   int64
	Target string // of a symlink
	// SameAs is the name of an earlier entry, if this is a hard link to it.
	SameAs string
}

// Read calls visit for each entry of a plain, gzip or zstd tar. Only if it returns nil
// was the tar whole.
func Read(ctx context.Context, r io.Reader, visit func(Entry, io.Reader) error) error {
	plain, release, err := decompress(r)
	if err != nil {
		return unreadable(err)
	}
	defer release()
	in := tar.NewReader(endless{plain})
	var sparse int64
	for ctx.Err() == nil {
		h, err := in.Next()
		switch {
		case errors.Is(err, io.EOF):
			return checkRest(ctx, plain)
		case err != nil && !errors.Is(err, tar.ErrInsecurePath): // entryOf says more
			return unreadable(err)
		case h.Typeflag == tar.TypeXGlobalHeader || h.Typeflag == typeLabel:
			continue
		case isSparse(h) && h.Size > maxSparse-sparse:
			return fault.Usage.Errorf("the sparse files of the tar are larger than 1 TiB in all")
		case isSparse(h):
			sparse += h.Size
		}
		e, err := entryOf(h)
		if err == nil {
			err = visit(e, body{ctx, in})
		}
		if err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func isSparse(h *tar.Header) bool {
	for key := range h.PAXRecords {
		if strings.HasPrefix(key, "GNU.sparse.") {
			return true
		}
	}
	return h.Typeflag == tar.TypeGNUSparse
}

func entryOf(h *tar.Header) (e Entry, err error) {
	e = Entry{Mode: uint32(h.Mode & 0o7777), Mtime: h.ModTime}
	e.Name, err = cleanName(h.Name)
	if err != nil {
		return e, Refusal(h.Name, err.Error())
	}
	switch h.Typeflag {
	case tar.TypeReg, tar.TypeCont, tar.TypeGNUSparse:
		e.Type = tree.File
		e.Size = h.Size
	case tar.TypeDir, typeDumpDir:
		e.Type = tree.Dir
	case tar.TypeSymlink:
		e.Type = tree.Symlink
		e.Target = strings.Clone(h.Linkname)
		if e.Target == "" || len(e.Target) > record.MaxTarget {
			return e, Refusal(h.Name, "is a symlink whose target is empty, or longer than 4,095 bytes")
		}
	case tar.TypeLink:
		e.Type = tree.File
		e.SameAs, err = cleanName(h.Linkname)
		if err != nil || e.SameAs == "" {
			return e, Refusal(h.Name, "is a hard link to something outside the tar")
		}
	case tar.TypeFifo, tar.TypeChar, tar.TypeBlock:
	default:
		return e, Refusal(h.Name, "is of an unknown type, or continues another volume")
	}
	if e.Name == "" && e.Type != tree.Dir {
		return e, Refusal(h.Name, "has no name")
	}
	return e, nil
}

func cleanName(name string) (string, error) {
	if strings.HasPrefix(name, "/") {
		return "", errors.New("has an absolute name")
	}
	var names []string
	for part := range strings.SplitSeq(name, "/") {
		switch {
		case part == "" || part == ".":
			continue
		case part == "..":
			return "", errors.New("has .. in its name")
		case len(names) == tree.MaxDepth:
			return "", errors.New("is nested too deep")
		}
		if err := record.CheckName(part); err != nil {
			return "", errors.New("has a bad name: " + err.Error())
		}
		names = append(names, part)
	}
	return strings.Join(names, "/"), nil
}

// Refusal is the error for an entry that no tar may have.
func Refusal(name, why string) error {
	return fault.Usage.Errorf("the tar's entry %.200q %s", name, why)
}

func unreadable(err error) error {
	if _, explained := errors.AsType[*fault.Error](err); explained {
		return err
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fault.Failure.Errorf("the tar is cut off, or the input is no tar")
	case errors.Is(err, tar.ErrHeader):
		return fault.Failure.Errorf("the tar has a damaged header, or the input is no tar")
	}
	return fault.Failure.Errorf("the tar is damaged or cut off: %w", err)
}

// checkRest reads past the end of the tar, where a compressed one has its checksum.
func checkRest(ctx context.Context, r io.Reader) error {
	buf := make([]byte, 32<<10)
	for ctx.Err() == nil {
		n, err := r.Read(buf)
		switch {
		case slices.ContainsFunc(buf[:n], func(b byte) bool { return b != 0 }):
			return fault.Usage.Errorf("more data follows the end of the tar").WithHint("store joined tars one at a time")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return unreadable(err)
		}
	}
	return context.Cause(ctx)
}

// endless makes an error of the end of its input. Package tar would take one between two
// entries for the end of the tar, and it reads nothing past the true one.
type endless struct{ io.Reader }

func (r endless) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	switch {
	case !errors.Is(err, io.EOF):
		return n, err
	case n > 0:
		return n, nil
	}
	return 0, io.ErrUnexpectedEOF
}

// body is the bytes of one entry.
type body struct {
	ctx context.Context
	in  *tar.Reader
}

func (b body) Read(p []byte) (int, error) {
	if b.ctx.Err() != nil {
		return 0, context.Cause(b.ctx)
	}
	n, err := b.in.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = unreadable(err)
	}
	return n, err
}
