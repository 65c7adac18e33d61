package mount

import (
	"context"
	"io"
	"os"
	"slices"
	"sort"
	"syscall"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Past either of these a draft moves to a file in the home.
const (
	maxDraftMemory = 2 << 20
	maxMountMemory = 32 << 20
)

// draft is a content with writes laid over it.
type draft struct {
	fs      *fileSystem
	base    objects.Content
	release func() // lets base be freed
	// readableIn is the view in which base is known to be readable, if any.
	readableIn *source
	keep       int64 // bytes of base that still count; zeros follow
	size       int64
	// cut is set once it is more than base with spans changed.
	cut bool
	// source is the file that base was copied from, if it was.
	source tree.Entry
	// appends is set while every write was in append mode.
	appends bool

	spans []tree.Span // sorted, and apart
	// Written bytes lie at their own offsets, in one of these.
	memory pages
	spill  *os.File
}

func (fs *fileSystem) newDraft(base objects.Content) *draft {
	return &draft{fs: fs, base: base, keep: base.Size, size: base.Size, appends: true, memory: pages{}, release: fs.view().KeepForWriting(base)}
}

// written returns what holds the bytes of the spans.
func (d *draft) written() io.ReaderAt {
	if d.spill != nil {
		return d.spill
	}
	return d.memory
}

func (d *draft) freeMemory() {
	d.fs.memory.Add(-d.memory.size())
	d.memory.free()
}

func (d *draft) close() {
	d.release()
	d.freeMemory()
	if d.spill != nil {
		_ = d.spill.Close() // it has no name, so nothing is left to lose
	}
}

// put holds p for its offset.
func (d *draft) put(p []byte, offset int64) error {
	before := d.memory.size()
	fits := before+int64(len(p)) <= maxDraftMemory && d.fs.memory.Load() < maxMountMemory
	if d.spill == nil && !fits {
		if err := d.moveToFile(); err != nil {
			return err
		}
	}
	if d.spill != nil {
		_, err := d.spill.WriteAt(p, offset)
		return err
	}
	_, err := d.memory.WriteAt(p, offset)
	d.fs.memory.Add(d.memory.size() - before)
	return err
}

func (d *draft) moveToFile() error {
	f, err := os.CreateTemp(d.fs.view().Home.Dir(), ".draft-*")
	if err != nil {
		return err
	}
	err = os.Remove(f.Name())
	for _, s := range d.spans {
		if err == nil {
			_, err = io.Copy(io.NewOffsetWriter(f, s.Offset), io.NewSectionReader(d.memory, s.Offset, s.Length))
		}
	}
	if err != nil {
		_ = f.Close()
		return err
	}
	d.spill = f
	d.freeMemory()
	return nil
}

// from returns the index of the first span that ends at or after offset.
func (d *draft) from(offset int64) int {
	return sort.Search(len(d.spans), func(i int) bool { return d.spans[i].End() >= offset })
}

func (d *draft) write(p []byte, offset int64) error {
	end := offset + int64(len(p))
	if offset > objects.MaxFileSize-int64(len(p)) {
		return syscall.EFBIG
	}
	if err := d.put(p, offset); err != nil || len(p) == 0 {
		return err
	}
	first := d.from(offset)
	last := first
	for ; last < len(d.spans) && d.spans[last].Offset <= end; last++ {
		offset = min(offset, d.spans[last].Offset)
		end = max(end, d.spans[last].End())
	}
	d.spans = slices.Replace(d.spans, first, last, tree.Span{Offset: offset, Length: end - offset})
	d.size = max(d.size, end)
	return nil
}

func (d *draft) truncate(size int64) error {
	if size > objects.MaxFileSize {
		return syscall.EFBIG
	}
	i := d.from(size)
	if i < len(d.spans) && d.spans[i].Offset < size {
		d.spans[i].Length = size - d.spans[i].Offset
		i++
	}
	d.spans = d.spans[:i]
	d.size = size
	d.keep = min(d.keep, size)
	d.cut = true
	return nil
}

// stretch is a part of a draft that has one source.
type stretch struct {
	tree.Span
	written, kept bool // else it is zeros
}

// stretches calls f for the parts of the draft between two offsets, in order.
func (d *draft) stretches(at, end int64, f func(stretch) error) error {
	for i := d.from(at + 1); at < end; {
		s, until := stretch{}, end
		switch {
		case i < len(d.spans) && d.spans[i].Offset <= at:
			s.written, until = true, min(end, d.spans[i].End())
			i++
		case i < len(d.spans):
			until = min(end, d.spans[i].Offset)
		}
		if !s.written && at < d.keep {
			s.kept = true
			until = min(until, d.keep)
		}
		s.Offset = at
		s.Length = until - at
		at = until
		if err := f(s); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) read(ctx context.Context, p []byte, offset int64) (int, error) {
	if err := d.follow(ctx); err != nil {
		return 0, err
	}
	end := max(offset, min(d.size, offset+int64(len(p))))
	return int(end - offset), d.stretches(offset, end, func(s stretch) (err error) {
		switch part := p[s.Offset-offset:][:s.Length]; {
		case s.kept:
			_, err = d.fs.top.source().fetch.Vault(ctx).ReadAt(d.base, part, s.Offset)
		case !s.written:
			clear(part)
		default:
			_, err = d.written().ReadAt(part, s.Offset)
		}
		return err
	})
}

// appendedAt returns where the new bytes start, if the draft only appends.
func (d *draft) appendedAt() (offset int64, ok bool) {
	if d.appends && !d.cut && d.size > d.base.Size {
		return d.base.Size, true
	}
	return 0, false
}

// store puts the bytes from offset on into the vault. It shares what it keeps.
func (d *draft) store(ctx context.Context, offset int64) (objects.Content, error) {
	if offset == 0 && len(d.spans) == 0 && d.keep == d.base.Size && d.size == d.keep {
		return d.base, nil
	}
	w := d.newWriter(ctx, offset)
	_ = d.stretches(offset, d.size, func(s stretch) (err error) { // w keeps the first error for Close
		switch {
		case s.kept:
			err = w.Copy(d.base, s.Offset, s.Length)
		case !s.written:
			err = w.Zeros(s.Length)
		default:
			_, err = w.ReadFrom(io.NewSectionReader(d.written(), s.Offset, s.Length))
		}
		return err
	})
	return w.Close()
}

// newWriter returns a writer for the bytes from offset on, which is an editor if some of
// those are kept and some written.
func (d *draft) newWriter(ctx context.Context, offset int64) *objects.Writer {
	vault := d.fs.top.source().fetch.Vault(ctx)
	if offset >= d.keep || len(d.spans) == 0 {
		return vault.NewWriter(ctx)
	}
	var written int64
	for _, s := range d.spans {
		written += s.Length
	}
	return vault.NewEditor(ctx, d.keep, d.spans[0].Offset, written)
}
