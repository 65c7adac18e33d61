package wire

import (
	"context"
	"hash"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

func (r *request) read(ctx context.Context, args readArgs) (nothing, error) {
	if len(args.Parts) > share.MaxParts {
		return nothing{}, fault.Usage.Errorf("a read of %d parts is past the limit of %d", len(args.Parts), share.MaxParts)
	}
	if args.Skip < 0 {
		return nothing{}, malformed("a negative count of bytes to skip")
	}
	return nothing{}, r.files.Read(ctx, args.At, args.Parts, &frameSink{conn: r.conn, sum: share.NewHash(), skip: args.Skip})
}

// frameSink sends parts as frames.
type frameSink struct {
	conn *conn
	sum  hash.Hash
	skip int64
}

func (s *frameSink) Begin(e share.Entry, offset int64) error {
	s.sum.Reset()
	return s.conn.send(kindBegin, codec.Encode(begin{e, offset}))
}

func (s *frameSink) Write(p []byte) (int, error) {
	s.sum.Write(p)
	skipped := min(s.skip, int64(len(p)))
	s.skip -= skipped
	if err := s.conn.sendData(p[skipped:]); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *frameSink) End() error {
	s.skip = 0
	return s.conn.send(kindEnd, s.sum.Sum(nil))
}

func (s *frameSink) Fail(err error) error {
	s.skip = 0
	return s.conn.send(kindFail, codec.Encode(problemOf(err)))
}
