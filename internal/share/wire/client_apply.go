package wire

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// Apply implements [share.Files]. It never repeats a change: if the answer is lost, the
// error is [ErrUncertain].
func (c *Client) Apply(ctx context.Context, change share.Change, next func() (share.Step, error)) (share.Applied, error) {
	return c.change(ctx, verbApply, codec.Encode(change), next)
}

func (c *Client) change(ctx context.Context, what verb, args []byte, next func() (share.Step, error)) (share.Applied, error) {
	k, err := c.start(ctx, what, args)
	if err != nil {
		return share.Applied{}, err
	}
	defer k.end()
	u := &uploader{call: k}
	// The answer is read meanwhile, so that a refusal ends the upload.
	answered := make(chan verdict, 1)
	go func() {
		answered <- u.verdict()
		k.close()
	}()
	err = u.sendSteps(next)
	if err != nil && !u.cutOff {
		return share.Applied{}, err
	}
	v := <-answered
	switch {
	case v.refused:
		return share.Applied{}, v.err
	case v.err != nil && u.committed.Load():
		return share.Applied{}, uncertain(v.err)
	case v.err != nil:
		return share.Applied{}, v.err
	}
	return v.applied, nil
}

func uncertain(cause error) error {
	return fault.Unreachable.Errorf("%w: %w", ErrUncertain, cause).WithHint("look at the files before you try again")
}

// uploader sends a change.
type uploader struct {
	*call
	buffer    []byte
	steps     atomic.Int64
	committed atomic.Bool
	// cutOff is set if the stream failed, and not the source of the steps.
	cutOff bool
}

func (u *uploader) put(k kind, payload []byte) error {
	err := u.send(k, payload)
	select {
	case <-u.closed: // the buffer would hide it for a while
		err = ErrBroken
	default:
	}
	u.cutOff = errors.Is(err, ErrBroken)
	return err
}

func (u *uploader) sendSteps(next func() (share.Step, error)) error {
	for {
		step, err := next()
		if err == io.EOF { //nolint:errorlint // an error that wraps it is a failure
			return u.commit()
		}
		if err != nil {
			return err
		}
		u.steps.Add(1)
		if err := u.put(kindStep, codec.Encode(step)); err != nil {
			return err
		}
		if !hasData(step) {
			continue
		}
		if err := u.sendContent(step.Data); err != nil {
			return err
		}
	}
}

func (u *uploader) commit() error {
	if u.ctx.Err() != nil {
		return context.Cause(u.ctx)
	}
	// A stream that has failed already leaves no doubt.
	if err := u.put(kindPing, nil); err != nil {
		return err
	}
	u.committed.Store(true)
	_ = u.send(kindCommit, nil) // the lack of an answer tells of a failure
	_ = u.flush()
	return nil
}

func (u *uploader) sendContent(data io.Reader) error {
	sum := share.NewHash()
	if u.buffer == nil {
		u.buffer = make([]byte, maxData)
	}
	for data != nil {
		n, err := data.Read(u.buffer)
		if n > 0 {
			sum.Write(u.buffer[:n])
			if err := u.put(kindData, u.buffer[:n]); err != nil {
				return err
			}
		}
		if err == io.EOF {
			break
		}
		if err != nil {
			return err
		}
	}
	return u.put(kindEnd, sum.Sum(nil))
}

// verdict is how a change ended. If it is refused, the server said that nothing changed.
type verdict struct {
	applied share.Applied
	err     error
	refused bool
}

func (u *uploader) verdict() verdict {
	var outcomes []share.Outcome
	for size := 0; size <= maxEvent; {
		f, err := u.receive()
		switch {
		case err != nil && u.ctx.Err() != nil:
			return verdict{err: context.Cause(u.ctx)}
		case err != nil:
			return verdict{err: err}
		case f.kind == kindError:
			return verdict{err: errorIn(f), refused: true}
		case !u.committed.Load():
			return verdict{err: unexpected(f)}
		case int64(len(outcomes)) == u.steps.Load():
			return accepted(f, outcomes)
		}
		outcome, err := decode[share.Outcome](f, kindItem)
		if err != nil {
			return verdict{err: err}
		}
		outcomes = append(outcomes, outcome)
		size += len(f.payload)
	}
	return verdict{err: malformed("outcomes of more than %d bytes", maxEvent)}
}

func accepted(f frame, outcomes []share.Outcome) verdict {
	applied, err := decode[share.Applied](f, kindDone)
	applied.Outcomes = outcomes
	for i, warning := range applied.Warnings {
		applied.Warnings[i] = plain(warning)
	}
	return verdict{applied: applied, err: err}
}
