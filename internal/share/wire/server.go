package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// partingTime is how long a client has to take a refusal.
const partingTime = 2 * time.Second

// Serve answers the one request of s, and closes it. The context that it passes on ends
// when the client goes, or is silent for idle.
//
// If ctx ends with a [fault.Error] as its cause, the client is told that. Otherwise it
// sees a broken stream, after which it may resume.
func Serve(ctx context.Context, s Stream, open func(ctx context.Context, credential []byte) (share.Files, error), idle time.Duration) {
	r := &request{conn: newConn(s, orDefault(idle))}
	defer r.close()
	defer context.AfterFunc(ctx, r.closeSoon)()
	work, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r.cancel = cancel

	result, err := r.answer(work, open)
	r.watchClient()
	if err != nil && ctx.Err() != nil {
		cause, explained := errors.AsType[*fault.Error](context.Cause(ctx))
		switch {
		case explained:
			err = cause
		case r.verb.hasSteps():
			err = fault.Unreachable.Errorf("the other side stopped, and changed nothing")
		default:
			return
		}
	}
	last := kindDone
	if err != nil {
		last, result = kindError, codec.Encode(problemOf(err))
	}
	if r.files == nil {
		go r.closeSoon() // a stranger cannot stay by pinging
	}
	if r.send(last, result) == nil && r.flush() == nil {
		// To close first could reset the stream, and lose the answer.
		<-r.closed
	}
}

// request is the server's side of a stream.
type request struct {
	*conn
	cancel   context.CancelCauseFunc
	watching sync.Once
	verb     verb
	files    share.Files // nil until the credential is taken
}

func (r *request) closeSoon() {
	select {
	case <-r.closed:
	case <-time.After(min(partingTime, r.idle)):
		r.close()
	}
}

// watchClient takes over the reading, to end the request when the client goes.
func (r *request) watchClient() {
	r.watching.Do(func() {
		go func() {
			_, err := r.in.WriteTo(io.Discard)
			if err == nil {
				err = errors.New("the client left")
			}
			r.cancel(r.broken(err))
			r.close()
		}()
	})
}

func (r *request) greeting() (hello, error) {
	// The whole frame has one deadline, so that it cannot be dripped.
	defer time.AfterFunc(r.idle, r.close).Stop()
	f, err := r.receiveAny(maxHello)
	if err != nil {
		return hello{}, err
	}
	// The version is read alone, since a later one may give the other fields new types.
	first, err := decode[struct {
		Version uint64 `cbor:"1,keyasint"`
	}](f, kindHello)
	switch {
	case err != nil:
		return hello{}, err
	case first.Version == 0:
		return hello{}, malformed("no version")
	case first.Version > version:
		return hello{}, newer(fmt.Sprintf("it has version %d of the protocol, and this side has %d", first.Version, version))
	}
	return decode[hello](f, kindHello)
}

// answer sends all but the last frame, and returns the payload of that.
func (r *request) answer(ctx context.Context, open func(context.Context, []byte) (share.Files, error)) ([]byte, error) {
	h, err := r.greeting()
	if err != nil {
		return nil, err
	}
	r.verb = h.Verb
	go r.keepAlive(min(r.idle, orDefault(time.Duration(h.IdleMillis)*time.Millisecond)))
	files, err := open(ctx, h.Credential)
	if err != nil {
		return nil, err
	}
	r.files = files
	switch r.verb {
	case verbInfo:
		return handle(ctx, r, r.info)
	case verbHold:
		return handle(ctx, r, r.hold)
	case verbList:
		return handle(ctx, r, r.list)
	case verbRead:
		return handle(ctx, r, r.read)
	case verbApply:
		return handle(ctx, r, r.apply)
	case verbWatch:
		return handle(ctx, r, r.watch)
	case verbPin:
		return handle(ctx, r, r.pin)
	case verbConflicts:
		return handle(ctx, r, r.conflicts)
	case verbResolve:
		return handle(ctx, r, r.resolve)
	}
	return nil, newer(fmt.Sprintf("this side does not know %q", r.verb))
}

func handle[Args, Result any](ctx context.Context, r *request, run func(context.Context, Args) (Result, error)) ([]byte, error) {
	f, err := r.receive()
	if err != nil {
		return nil, err
	}
	args, err := decode[Args](f, kindArgs)
	if err != nil {
		return nil, err
	}
	if !r.verb.hasSteps() {
		r.watchClient()
	}
	result, err := run(ctx, args)
	return codec.Encode(result), err
}

func (r *request) info(ctx context.Context, _ nothing) (share.Info, error) {
	return r.files.Info(ctx)
}

func (r *request) hold(ctx context.Context, _ nothing) (held, error) {
	moment, err := r.files.Hold(ctx)
	return held{moment}, err
}

func (r *request) list(ctx context.Context, q share.Query) (nothing, error) {
	return nothing{}, r.files.List(ctx, q, func(e share.Entry) error {
		return r.send(kindItem, codec.Encode(e))
	})
}

func (r *request) watch(ctx context.Context, q share.WatchQuery) (nothing, error) {
	return nothing{}, r.files.Watch(ctx, q, func(e share.Event) error {
		for _, changed := range e.Changes {
			if err := r.send(kindItem, codec.Encode(changed)); err != nil {
				return err
			}
		}
		e.Changes = nil
		if err := r.send(kindEvent, codec.Encode(e)); err != nil {
			return err
		}
		return r.flush()
	})
}
