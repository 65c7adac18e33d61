package wire

import (
	"bytes"
	"context"
	"errors"
	"hash"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

const (
	firstPause   = 20 * time.Millisecond
	longestPause = time.Second
	// partOverhead is more than a part takes in a frame, beside its strings.
	partOverhead = 80
)

// Read implements [share.Files], for any number of parts. After a broken stream it goes on
// from the byte that it reached, until it has tried for the client's idle time in vain.
func (c *Client) Read(ctx context.Context, at share.Moment, parts []share.Part, to share.Sink) error {
	d := &download{parts: parts, sink: to, sum: share.NewHash()}
	var brokeAt time.Time // zero while there is progress
	pause := firstPause
	for len(d.parts) > 0 {
		d.progressed = false
		err := d.request(ctx, c, at)
		if d.progressed {
			brokeAt, pause = time.Time{}, firstPause
		}
		switch {
		case err == nil:
			continue
		case d.sinkFailed, ctx.Err() != nil:
			return err
		case !errors.Is(err, ErrBroken) && (brokeAt.IsZero() || !fault.IsUnreachable(err)):
			return err
		case brokeAt.IsZero():
			brokeAt = time.Now()
		case time.Since(brokeAt) >= c.idle:
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
		pause = min(2*pause, longestPause)
	}
	return nil
}

// download is the state of a read, which outlasts its streams.
type download struct {
	parts []share.Part // those that have not ended
	sink  share.Sink

	// begun is set once the sink has begun parts[0], of which it has got some bytes.
	begun     *begin
	got, want int64
	sum       hash.Hash

	// asked counts the parts that this stream still owes, and inPart is set between its
	// begin and end frames.
	asked  int
	inPart bool

	progressed, sinkFailed bool
}

// request asks for as many parts as fit in a frame.
func (d *download) request(ctx context.Context, c *Client, at share.Moment) error {
	args := readArgs{At: at, Parts: slices.Clone(d.parts[:fitting(d.parts)])}
	if d.begun != nil {
		args.Parts[0] = share.Part{Path: d.parts[0].Path, Version: d.begun.Entry.Version, Offset: d.begun.Offset, Length: d.want}
		args.Skip = d.got
	}
	d.asked, d.inPart = len(args.Parts), false
	_, err := ask[nothing](ctx, c, verbRead, args, d.take)
	if err == nil && d.asked > 0 {
		return malformed("too few parts")
	}
	if errors.Is(err, ErrBroken) && len(d.parts) == 0 && !d.sinkFailed {
		return nil
	}
	return err
}

func fitting(parts []share.Part) int {
	size := 0
	for i, p := range parts {
		size += len(p.Path) + len(p.Version) + partOverhead
		if i == share.MaxParts || i > 0 && size > maxFrame/2 {
			return i
		}
	}
	return len(parts)
}

func (d *download) take(f frame) error {
	switch {
	case d.asked == 0:
		return malformed("too many parts")
	case f.kind == kindFail:
		return d.finish(d.sink.Fail(errorIn(f)))
	case !d.inPart:
		return d.begin(f)
	case f.kind == kindData:
		return d.write(f.payload)
	case f.kind != kindEnd:
		return unexpected(f)
	case d.got != d.want:
		return malformed("%d bytes of %q, where %d belong", d.got, d.parts[0].Path, d.want)
	case !bytes.Equal(f.payload, d.sum.Sum(nil)):
		return d.finish(d.sink.Fail(fault.Failure.Errorf("%q was damaged on its way: its BLAKE3 does not match", d.parts[0].Path)))
	}
	return d.finish(d.sink.End())
}

func (d *download) begin(f frame) error {
	b, err := decode[begin](f, kindBegin)
	if err != nil {
		return err
	}
	if err := checkEntry(b.Entry); err != nil {
		return err
	}
	part := d.parts[0]
	d.inPart = true
	if d.begun != nil {
		if b.Offset != d.begun.Offset || b.Entry.Version != d.begun.Entry.Version || b.Entry.Size != d.begun.Entry.Size {
			return malformed("the rest of another %q", part.Path)
		}
		return nil
	}
	if !answers(b, part) {
		return malformed("something else for %q", part.Path)
	}
	d.begun, d.got, d.want = &b, 0, max(b.Entry.Size-b.Offset, 0)
	if part.Length >= 0 {
		d.want = min(d.want, part.Length)
	}
	d.sum.Reset()
	return d.fromSink(d.sink.Begin(b.Entry, b.Offset))
}

func answers(b begin, p share.Part) bool {
	rightFile := b.Entry.Path == cleaned(p.Path) && b.Entry.Type == share.File && (p.Version == "" || p.Version == b.Entry.Version)
	rightOffset := b.Offset == p.Offset || b.Offset == min(p.Offset, b.Entry.Size) || p.Have != nil && b.Offset == 0
	return rightFile && rightOffset && b.Offset >= 0
}

func (d *download) write(data []byte) error {
	if len(data) == 0 || int64(len(data)) > d.want-d.got {
		return malformed("the wrong amount of %q", d.parts[0].Path)
	}
	d.got += int64(len(data))
	d.sum.Write(data)
	_, err := d.sink.Write(data)
	return d.fromSink(err)
}

func (d *download) finish(err error) error {
	d.parts, d.begun, d.inPart = d.parts[1:], nil, false
	d.asked--
	return d.fromSink(err)
}

// fromSink notes a call of the sink, whose errors are final, whatever their kind.
func (d *download) fromSink(err error) error {
	d.progressed, d.sinkFailed = true, err != nil
	return err
}
