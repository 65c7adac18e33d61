package transfer

import (
	"context"
	"io"
	"iter"

	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"

	"example.org/ivy/tree"
)

// Issuer gives one state of the files behind a link, which are in no store of this machine.
type Issuer interface {
	Lookup(p tree.Path) (tree.Entry, error)
	Follow(p tree.Path) (tree.Entry, error)
	List(dir tree.Entry) iter.Seq2[tree.Entry, error]
	Walk(e tree.Entry) iter.Seq2[tree.Entry, error]
	// Load gets all the entries under e at once, for the lists that follow.
	Load(e tree.Entry) error

	// Starts reports, for each prefix, whether its file starts with it.
	Starts(ctx context.Context, prefixes []Prefix) ([]bool, error)
	// Expect says which files Fetch will be asked for, in order. Some may be passed over.
	Expect(files []Wanted)
	// Fetch writes a file from the end of have. If the file starts otherwise, it calls
	// restart, and writes all of it.
	Fetch(ctx context.Context, have Prefix, restart func() error, w io.Writer) error
	// ReadRange writes at most n bytes of a file.
	ReadRange(ctx context.Context, p tree.Path, offset, n int64, w io.Writer) error
}

// Digest is the BLAKE3 of some bytes.
type Digest [32]byte

// Prefix is the first Size bytes that a file of an [Issuer] is thought to have.
type Prefix struct {
	Path   tree.Path
	Size   int64
	Digest Digest
}

// Wanted is a file of an [Issuer].
type Wanted struct {
	Path tree.Path
	Size int64
}

// IssuerMode is the mode that an entry of an [Issuer] gets on this machine.
func IssuerMode(e tree.Entry) uint32 { return e.Mode &^ setID }

// twin is a local file and one of an [Issuer] that may have the same bytes.
type twin struct {
	it     *item
	prefix Prefix
	local  Info
}

// digest hashes the first n bytes of an open file.
func digest(ctx context.Context, fd int, n int64) (sum Digest, err error) {
	h := blake3.New(len(sum), nil)
	r := &rangeReader{fd: fd, end: n, progress: noProgress{}}
	buf := make([]byte, max(1, min(n, 256<<10)))
	for err == nil && r.at < n {
		var count int
		count, err = r.Read(buf)
		_, _ = h.Write(buf[:count]) // a hash never fails
		if err == nil {
			err = context.Cause(ctx)
		}
	}
	return Digest(h.Sum(nil)), err
}

// twinOf hashes the file that has the item's name in d, if it has this size.
func twinOf(ctx context.Context, d Dir, it *item, want Wanted) (t twin, ok bool) {
	if info, err := d.Stat(it.name); err != nil || info.Type != tree.File || info.Size != want.Size {
		return t, false
	}
	fd, info, err := openSettled(ctx, d, it.name)
	if err != nil {
		return t, false
	}
	defer func() { _ = unix.Close(fd) }()
	sum, err := digest(ctx, fd, want.Size)
	return twin{it, Prefix{want.Path, want.Size, sum}, info}, err == nil && info.Size == want.Size && isUnchanged(fd, info)
}

// confirm returns those of twins that do have the same bytes.
func (s *Session) confirm(ctx context.Context, twins []twin) (same []twin, err error) {
	prefixes := make([]Prefix, len(twins))
	for i, t := range twins {
		prefixes[i] = t.prefix
	}
	starts, err := s.Issuer.Starts(ctx, prefixes)
	if err != nil {
		return nil, err
	}
	for i, t := range twins {
		if starts[i] {
			same = append(same, t)
		}
	}
	return same, nil
}
