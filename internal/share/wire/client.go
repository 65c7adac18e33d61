package wire

import (
	"context"
	"math"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// Client is the [share.Files] that a server offers for a credential.
type Client struct {
	dial       func(context.Context) (Stream, error)
	credential []byte
	idle       time.Duration
}

var _ share.Files = (*Client)(nil)

// NewClient returns a client that dials a stream for each request, and gives up on a server
// that is silent for idle.
func NewClient(dial func(context.Context) (Stream, error), credential []byte, idle time.Duration) *Client {
	return &Client{dial: dial, credential: credential, idle: orDefault(idle)}
}

// call is the client's side of a stream.
type call struct {
	*conn
	ctx    context.Context
	detach func() bool
}

// start sends a request. The caller ends it.
func (c *Client) start(ctx context.Context, v verb, args []byte) (*call, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	stream, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	k := &call{conn: newConn(stream, c.idle), ctx: ctx}
	k.detach = context.AfterFunc(ctx, k.close)
	greeting := hello{Version: version, Credential: c.credential, Verb: v, IdleMillis: uint32(min(c.idle.Milliseconds(), math.MaxUint32))}
	// Nobody reads yet, so nobody else would notice a server that takes nothing.
	defer time.AfterFunc(c.idle, k.close).Stop()
	_ = k.send(kindHello, codec.Encode(greeting))
	err = k.send(kindArgs, args)
	if len(args) > maxFrame {
		k.end()
		return nil, err
	}
	_ = k.flush() // the answer, or the lack of one, says more than a failed write
	go k.keepAlive(c.idle)
	return k, nil
}

func (k *call) end() {
	k.detach()
	k.close()
}

// next returns the next frame, or the error that the server sent.
func (k *call) next() (frame, error) {
	f, err := k.receive()
	switch {
	case k.ctx.Err() != nil:
		return frame{}, context.Cause(k.ctx)
	case err == nil && f.kind == kindError:
		return frame{}, errorIn(f)
	}
	return f, err
}

func errorIn(f frame) error {
	p, err := decode[problem](f, f.kind)
	if err != nil {
		return err
	}
	return p.asError()
}

// ask makes a request, and passes each frame but the last to visit.
func ask[Result, Args any](ctx context.Context, c *Client, v verb, args Args, visit func(frame) error) (result Result, err error) {
	k, err := c.start(ctx, v, codec.Encode(args))
	if err != nil {
		return result, err
	}
	defer k.end()
	for {
		f, err := k.next()
		if err != nil {
			return result, err
		}
		if f.kind == kindDone {
			return decode[Result](f, kindDone)
		}
		if err := visit(f); err != nil {
			return result, err
		}
	}
}

// Info implements [share.Files].
func (c *Client) Info(ctx context.Context) (share.Info, error) {
	info, err := ask[share.Info](ctx, c, verbInfo, nothing{}, unexpected)
	if err == nil {
		err = checkInfo(info)
	}
	if err != nil {
		return share.Info{}, err
	}
	return info, nil
}

// Hold implements [share.Files].
func (c *Client) Hold(ctx context.Context) (share.Moment, error) {
	h, err := ask[held](ctx, c, verbHold, nothing{}, unexpected)
	return h.Moment, err
}

// List implements [share.Files].
func (c *Client) List(ctx context.Context, q share.Query, visit func(share.Entry) error) error {
	seen := listing{root: cleaned(q.Path), depth: q.Depth, isDir: map[share.Path]bool{}}
	_, err := ask[nothing](ctx, c, verbList, q, func(f frame) error {
		e, err := decode[share.Entry](f, kindItem)
		if err != nil {
			return err
		}
		if err := seen.add(e); err != nil {
			return err
		}
		return visit(e)
	})
	if err == nil && len(seen.isDir) == 0 {
		return malformed("an empty listing")
	}
	return err
}

// Watch implements [share.Files]. It does not resume: the caller may, by [share.WatchQuery.Since].
func (c *Client) Watch(ctx context.Context, q share.WatchQuery, visit func(share.Event) error) error {
	var changes []share.Changed
	size := 0
	_, err := ask[nothing](ctx, c, verbWatch, q, func(f frame) error {
		if f.kind == kindEvent {
			e, err := decode[share.Event](f, kindEvent)
			if err != nil {
				return err
			}
			e.Changes, changes, size = changes, nil, 0
			return visit(e)
		}
		changed, err := decode[share.Changed](f, kindItem)
		if err != nil {
			return err
		}
		size += len(f.payload) + changedSize
		if size > maxEvent {
			return malformed("an event of more than %d bytes", maxEvent)
		}
		changes = append(changes, changed)
		return checkChanged(changed)
	})
	if err == nil { // or the caller would take the lack of events for a lack of changes
		return fault.Unreachable.Errorf("%w: the other side ended the watch", ErrBroken)
	}
	return err
}

// changedSize is what a change takes in memory, beside its strings.
const changedSize = 64
