package wire

import (
	"bytes"
	"context"
	"hash"
	"io"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

func (r *request) apply(ctx context.Context, c share.Change) (share.Applied, error) {
	steps := &stepReader{request: r}
	applied, err := r.files.Apply(ctx, c, steps.next)
	if err != nil {
		return share.Applied{}, err
	}
	return r.report(applied), nil
}

// report sends the outcomes, and returns what is left for the last frame.
func (r *request) report(applied share.Applied) share.Applied {
	r.watchClient()
	for _, outcome := range applied.Outcomes {
		// The change stands, so no error may be sent. The last frame will fail as this did.
		if r.send(kindItem, codec.Encode(outcome)) != nil {
			break
		}
	}
	applied.Outcomes = nil
	applied.Warnings = fewWarnings(applied.Warnings)
	return applied
}

// fewWarnings keeps what fits in a frame.
func fewWarnings(warnings []string) []string {
	size := 0
	for i, warning := range warnings {
		size += len(warning) + headerSize
		if size > maxFrame/4 {
			return append(warnings[:i:i], "there were more warnings than can be shown")
		}
	}
	return warnings
}

// stepReader gives the steps that a client sends. Only the commit frame ends them well.
type stepReader struct {
	request *request
	count   int
	data    *upload
	err     error
}

func (s *stepReader) next() (step share.Step, err error) {
	if s.err == nil {
		step, s.err = s.receive()
	}
	return step, s.err
}

func (s *stepReader) receive() (share.Step, error) {
	if s.data != nil {
		if _, err := io.Copy(io.Discard, s.data); err != nil {
			return share.Step{}, err
		}
		s.data = nil
	}
	f, err := s.request.receive()
	if err != nil {
		return share.Step{}, err
	}
	if f.kind == kindCommit {
		s.request.watchClient()
		return share.Step{}, io.EOF
	}
	s.count++
	if s.count > share.MaxSteps {
		return share.Step{}, fault.Usage.Errorf("a change may have at most %d steps", share.MaxSteps)
	}
	step, err := decode[share.Step](f, kindStep)
	if err == nil && hasData(step) {
		s.data = &upload{conn: s.request.conn, sum: share.NewHash()}
		step.Data = s.data
	}
	return step, err
}

// upload is the data of one step. It ends with io.EOF only after a trailer that matches.
type upload struct {
	conn *conn
	sum  hash.Hash
	rest []byte
	err  error
}

func (u *upload) Read(p []byte) (int, error) {
	for len(u.rest) == 0 {
		if u.err != nil {
			return 0, u.err
		}
		u.rest, u.err = u.receive()
	}
	n := copy(p, u.rest)
	u.rest = u.rest[n:]
	return n, nil
}

func (u *upload) receive() ([]byte, error) {
	f, err := u.conn.receive()
	switch {
	case err != nil:
		return nil, err
	case f.kind == kindData:
		u.sum.Write(f.payload)
		return f.payload, nil
	case f.kind != kindEnd:
		return nil, unexpected(f)
	case !bytes.Equal(f.payload, u.sum.Sum(nil)):
		return nil, fault.Failure.Errorf("the data was damaged on its way: its BLAKE3 does not match")
	}
	return nil, io.EOF
}
