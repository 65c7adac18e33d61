// Package testhome gives tests real homes that share a view over loopback.
package testhome

import (
	"log/slog"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Home is one member's machine.
type Home struct {
	*home.View
	t        testing.TB
	dir      string
	closed   bool
	settings []config.Setting
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Share returns the connected writers a, b, c and so on. They know the given
// settings as well as those of a node.
func Share(t testing.TB, n int, settings ...config.Setting) []*Home {
	t.Helper()
	owner := newHome(t, refs.NewIdentity(), "a", append(home.Settings(), settings...))
	_, err := owner.Node.EnsureView()
	check(t, err)
	owner.View, err = owner.Node.View(t.Context(), "")
	check(t, err)
	homes := []*Home{owner}
	for i := 1; i < n; i++ {
		homes = append(homes, owner.Invite(refs.NewIdentity(), string(rune('a'+i)), refs.Writer))
	}
	Meet(homes...)
	return homes
}

func newHome(t testing.TB, id *refs.Identity, name string, settings []config.Setting) *Home {
	h := &Home{t: t, dir: t.TempDir(), settings: settings}
	check(t, home.Create(h.dir, id))
	cfg, err := config.Open(h.dir, settings)
	check(t, err)
	check(t, cfg.Set(home.SettingName, name))
	check(t, cfg.Set(home.SettingListen, "/ip4/127.0.0.1/tcp/0"))
	h.open(cfg)
	t.Cleanup(h.Stop)
	return h
}

func (h *Home) open(cfg *config.Config) {
	n, err := home.Open(h.dir, cfg, slog.New(slog.DiscardHandler))
	check(h.t, err)
	h.View, h.closed = &home.View{Node: n}, false
}

// Invite returns a new home that has joined h's view.
func (h *Home) Invite(id *refs.Identity, name string, role refs.Role) *Home {
	h.t.Helper()
	return h.invite(id, role, ivysync.JoinOptions{Name: name})
}

// InviteLazy returns a new writer who leaves content with the others.
func (h *Home) InviteLazy(name string) *Home {
	h.t.Helper()
	return h.invite(refs.NewIdentity(), refs.Writer, ivysync.JoinOptions{Name: name, Lazy: true})
}

func (h *Home) invite(id *refs.Identity, role refs.Role, opts ivysync.JoinOptions) *Home {
	h.t.Helper()
	ticket, err := h.Node.Net.Invite(h.Lineage, role, 0)
	check(h.t, err)
	guest := newHome(h.t, id, opts.Name, h.settings)
	guest.View, err = guest.Node.Join(h.t.Context(), ticket, home.JoinOptions{JoinOptions: opts})
	check(h.t, err)
	return guest
}

// Stop closes the home.
func (h *Home) Stop() {
	if !h.closed {
		h.closed = true
		check(h.t, h.Node.Close())
	}
}

// Restart opens the home anew.
func (h *Home) Restart() {
	h.t.Helper()
	h.Stop()
	h.open(h.Node.Config)
	v, err := h.Node.View(h.t.Context(), "")
	check(h.t, err)
	h.View = v
}

// Leave takes the home offline.
func (h *Home) Leave() { check(h.t, h.Node.Net.SetOffline(true)) }

// Meet returns once the homes are online, connected and in step.
func Meet(homes ...*Home) {
	for _, h := range homes {
		check(h.t, h.Node.Net.SetOffline(false))
	}
	deadline := time.Now().Add(time.Minute)
	for _, h := range homes {
		for {
			r, err := h.Node.Net.Sync(h.t.Context(), ivysync.SyncOptions{})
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
