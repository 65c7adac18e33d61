package links

import (
	"context"
	"crypto/subtle"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/dial"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/share/wire"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/libp2p/go-libp2p/core/network"
)

// maxSilence is how long a holder may say nothing in the middle of a request.
const maxSilence = 30 * time.Second

func (s *Set) accept(stream network.Stream) {
	open := func(ctx context.Context, secret []byte) (share.Files, error) {
		return s.Open(ctx, token.Link{Secret: secret})
	}
	done := make(chan struct{})
	started := s.workers.Go(func(ctx context.Context) {
		defer close(done)
		wire.Serve(ctx, dial.StreamOf(stream), open, maxSilence)
	})
	if !started {
		_ = stream.Reset() // the daemon is stopping
		return
	}
	<-done
}

// Open returns what a link shows. Each call of the result checks the link anew.
func (s *Set) Open(_ context.Context, link token.Link) (share.Files, error) {
	hash := link.Secret.Hash()
	s.mu.Lock()
	l := s.byID[hash.ID()]
	s.mu.Unlock()
	if l == nil || l.lapsed() {
		return nil, errVoid
	}
	if kept := l.saved().Hash; subtle.ConstantTimeCompare(kept[:], hash[:]) != 1 {
		return nil, errVoid
	}
	return guarded{l}, nil
}

// guarded is the files of a link, for as long as it lasts.
type guarded struct{ link *issued }

func (g guarded) run(ctx context.Context, work func(context.Context, share.Files) error) error {
	ctx, end, err := g.link.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	state, set := g.link.saved(), g.link.set
	v, err := set.home.View(ctx, state.View.String())
	if err != nil {
		set.home.Log().Warn("cannot open the view of a link", "link", g.link.id, "error", err)
		return errVoid
	}
	if state.Frozen {
		v = v.At(state.Tips)
	}
	err = work(ctx, set.scopes.Confined(v, scope.Bounds{
		Holder: string(g.link.id), Name: state.status().label(),
		Root: tree.Path(state.Path), Type: state.Type, Since: state.Tips, Quota: g.link.quota,
	}))
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (g guarded) Info(ctx context.Context) (info share.Info, err error) {
	err = g.run(ctx, func(ctx context.Context, f share.Files) error {
		info, err = f.Info(ctx)
		return err
	})
	return info, err
}

func (g guarded) Hold(ctx context.Context) (at share.Moment, err error) {
	err = g.run(ctx, func(ctx context.Context, f share.Files) error {
		at, err = f.Hold(ctx)
		return err
	})
	return at, err
}

func (g guarded) List(ctx context.Context, q share.Query, visit func(share.Entry) error) error {
	return g.run(ctx, func(ctx context.Context, f share.Files) error { return f.List(ctx, q, visit) })
}

func (g guarded) Read(ctx context.Context, at share.Moment, parts []share.Part, to share.Sink) error {
	return g.run(ctx, func(ctx context.Context, f share.Files) error { return f.Read(ctx, at, parts, to) })
}

func (g guarded) Apply(ctx context.Context, c share.Change, next func() (share.Step, error)) (applied share.Applied, err error) {
	err = g.run(ctx, func(ctx context.Context, f share.Files) error {
		// The last word is had under the tree's lock, so no record follows a withdrawal.
		stillValid := func(refs.Tip) error { return context.Cause(ctx) }
		applied, err = f.Apply(home.WithRecorder(ctx, stillValid), c, next)
		return err
	})
	return applied, err
}

func (g guarded) Watch(ctx context.Context, q share.WatchQuery, visit func(share.Event) error) error {
	return g.run(ctx, func(ctx context.Context, f share.Files) error { return f.Watch(ctx, q, visit) })
}
