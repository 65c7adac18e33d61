package archive

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"

	"example.org/ivy/internal/fault"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// maxWindow is the most that the zstd program itself accepts unasked.
const maxWindow = 128 << 20

const (
	gzipMagic      = "\x1f\x8b"
	zstdMagic      = "\x28\xb5\x2f\xfd"
	skippableMagic = "\x50\x2a\x4d\x18" // pzstd starts with such a frame
	tarMagic       = "ustar"
	tarMagicAt     = 257
)

// decompress tells the compression from the first bytes.
func decompress(r io.Reader) (plain io.Reader, release func(), err error) {
	in := bufio.NewReaderSize(r, 64<<10)
	peeked, err := in.Peek(tarMagicAt + len(tarMagic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, err
	}
	switch head := string(peeked); {
	case head == "":
		return nil, nil, fault.Failure.Errorf("the tar is empty: it lacks even the mark of its end")
	case len(head) > tarMagicAt && head[tarMagicAt:] == tarMagic:
	case strings.HasPrefix(head, gzipMagic):
		z, err := gzip.NewReader(in)
		if err != nil {
			return nil, nil, err
		}
		z.Multistream(false)
		return &gzipMembers{in: in, member: z}, func() {}, nil
	case strings.HasPrefix(head, zstdMagic), strings.HasPrefix(head, skippableMagic):
		// Bytes that start no frame make an end look the same with padding and without.
		ended := io.MultiReader(in, bytes.NewReader([]byte{0xff, 0xff, 0xff, 0xff}))
		z, err := zstd.NewReader(ended, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow))
		if err != nil {
			return nil, nil, err
		}
		return zstdFrames{z}, z.Close, nil
	case strings.HasPrefix(head, "\xfd7zXZ"), strings.HasPrefix(head, "BZh"), strings.HasPrefix(head, "PK\x03\x04"):
		return nil, nil, fault.Usage.Errorf("the input is xz, bzip2 or zip, and only plain, gzip and zstd tars are read").
			WithHint("convert it in a pipe, as in `xz -dc FILE | ivy put --tar - DEST`")
	}
	return in, func() {}, nil
}

// gzipMembers reads gzip that may be padded with zeros, as bsdtar does in a pipe.
type gzipMembers struct {
	in     *bufio.Reader
	member *gzip.Reader // nil after the last
}

func (g *gzipMembers) Read(p []byte) (int, error) {
	if g.member == nil {
		return g.in.Read(p)
	}
	n, err := g.member.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if next, _ := g.in.Peek(len(gzipMagic)); string(next) != gzipMagic {
		g.member = nil
		return n, nil
	}
	err = g.member.Reset(g.in)
	g.member.Multistream(false)
	return n, err
}

// zstdFrames ends where no further frame starts.
type zstdFrames struct{ *zstd.Decoder }

func (z zstdFrames) Read(p []byte) (int, error) {
	n, err := z.Decoder.Read(p)
	if errors.Is(err, zstd.ErrMagicMismatch) {
		err = io.EOF
	}
	return n, err
}
