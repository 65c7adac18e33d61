// Package testhome gives tests real homes that share a view over loopback.
package testhome

import (
	"log/slog"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Member is one member's machine.
type Member struct {
	*home.View
	t        testing.TB
	dir      string
	closed   bool
	settings []config.Setting
}

// Share returns the connected writers a, b, c and so on. They know the given
// settings as well as those of a home.
func Share(t testing.TB, n int, settings ...config.Setting) []*Member {
	t.Helper()
	owner := newHome(t, refs.NewIdentity(), "a", append(home.Settings(), settings...))
	_, err := owner.Home.EnsureView()
	must.Succeed(t, err)
	owner.View, err = owner.Home.View(t.Context(), "")
	must.Succeed(t, err)
	homes := []*Member{owner}
	for i := 1; i < n; i++ {
		homes = append(homes, owner.Invite(refs.NewIdentity(), string(rune('a'+i)), refs.Writer))
	}
	Meet(homes...)
	return homes
}

func newHome(t testing.TB, id *refs.Identity, name string, settings []config.Setting) *Member {
	h := &Member{t: t, dir: t.TempDir(), settings: settings}
	must.Succeed(t, home.Create(h.dir, id))
	cfg, err := config.Open(h.dir, settings)
	must.Succeed(t, err)
	must.Succeed(t, cfg.Set(home.SettingName, name))
	must.Succeed(t, cfg.Set(home.SettingListen, "/ip4/127.0.0.1/tcp/0"))
	h.open(cfg)
	t.Cleanup(h.Stop)
	return h
}

func (h *Member) open(cfg *config.Config) {
	n, err := home.Open(h.dir, cfg, slog.New(slog.DiscardHandler))
	must.Succeed(h.t, err)
	h.View, h.closed = &home.View{Home: n}, false
}

// Invite returns a new home that has joined h's view.
func (h *Member) Invite(id *refs.Identity, name string, role refs.Role) *Member {
	h.t.Helper()
	return h.invite(id, role, ivysync.JoinOptions{Name: name})
}

// InviteLazy returns a new writer who leaves content with the others.
func (h *Member) InviteLazy(name string) *Member {
	h.t.Helper()
	return h.invite(refs.NewIdentity(), refs.Writer, ivysync.JoinOptions{Name: name, Lazy: true})
}

func (h *Member) invite(id *refs.Identity, role refs.Role, opts ivysync.JoinOptions) *Member {
	h.t.Helper()
	ticket, err := h.Home.Internals().Net.Invite(h.Lineage, role, 0)
	must.Succeed(h.t, err)
	guest := newHome(h.t, id, opts.Name, h.settings)
	guest.View, err = guest.Home.Join(h.t.Context(), ticket, home.JoinOptions{JoinOptions: opts})
	must.Succeed(h.t, err)
	return guest
}

// Stop closes the home.
func (h *Member) Stop() {
	if !h.closed {
		h.closed = true
		must.Succeed(h.t, h.Home.Close())
	}
}

// Restart opens the home anew.
func (h *Member) Restart() {
	h.t.Helper()
	h.Stop()
	h.open(h.Home.Internals().Config)
	v, err := h.Home.View(h.t.Context(), "")
	must.Succeed(h.t, err)
	h.View = v
}

// Leave takes the home offline.
func (h *Member) Leave() { must.Succeed(h.t, h.Home.Internals().Net.SetOffline(true)) }

// Meet returns once the homes are online, connected and in step.
func Meet(homes ...*Member) {
	for _, h := range homes {
		must.Succeed(h.t, h.Home.Internals().Net.SetOffline(false))
	}
	deadline := time.Now().Add(time.Minute)
	for _, h := range homes {
		for {
			r, err := h.Home.Internals().Net.Sync(h.t.Context(), ivysync.SyncOptions{})
			if err == nil && len(r.Reached) >= len(homes)-1 {
				break
			}
			if time.Now().After(deadline) {
				h.t.Fatalf("reached %d of %d homes: %v", len(r.Reached), len(homes)-1, err)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
}
