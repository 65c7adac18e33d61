package resolver

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	// commandLimit keeps a command that waits for input from holding up the others.
	commandLimit = time.Minute
	// pause lets a burst of records arrive whole, and bounds the cost of a steady stream.
	pause = 200 * time.Millisecond
)

// Auto runs the resolvers that are registered to run as conflicts arrive.
type Auto struct {
	node *home.Home
	wake chan struct{}
	busy atomic.Bool
	stop context.CancelFunc
	done chan struct{}

	// Only the worker uses these.
	versions map[objects.ID]uint64
	tried    map[objects.ID]map[attempt]bool
}

// attempt is a resolver on one state of a conflict, which is tried once.
type attempt struct {
	path            tree.Path
	resolver, sides string
}

// Start watches the views of n until Close.
func Start(n *home.Home) *Auto {
	ctx, stop := context.WithCancel(context.Background())
	a := &Auto{
		node: n, wake: make(chan struct{}, 1), stop: stop, done: make(chan struct{}),
		versions: map[objects.ID]uint64{}, tried: map[objects.ID]map[attempt]bool{},
	}
	n.Registry.Watch(func(*refs.Lineage) { a.poke() })
	a.poke()
	go a.run(ctx)
	return a
}

func (a *Auto) poke() {
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

// Busy reports whether a resolver is at work.
func (a *Auto) Busy() bool { return a.busy.Load() }

// Close stops any command, and waits for it.
func (a *Auto) Close() error {
	a.stop()
	<-a.done
	return nil
}

func (a *Auto) run(ctx context.Context) {
	defer close(a.done)
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.wake:
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		rules := Registered(a.node.Config)
		if !slices.ContainsFunc(rules, func(r Rule) bool { return r.Auto }) {
			continue
		}
		a.busy.Store(true)
		for _, l := range a.node.Registry.Lineages() {
			version, seen := a.versions[l.ID()]
			if seen && version == l.Version() || l.View().Member(a.node.Key()).Role != refs.Writer {
				continue
			}
			a.versions[l.ID()] = l.Version()
			if err := a.tend(ctx, l, rules); err != nil && ctx.Err() == nil {
				a.node.Log.Warn("cannot run resolvers", "view", l.ID(), "error", err)
			}
		}
		a.busy.Store(false)
	}
}

func (a *Auto) tend(ctx context.Context, l *refs.Lineage, rules Rules) error {
	v, err := a.node.OpenView(l)
	if err != nil {
		return err
	}
	s, err := v.Tree.State(ctx)
	if err != nil {
		return err
	}
	open, err := conflict.List(s, "/")
	if err != nil {
		return err
	}
	r := Resolver{Tree: v.Tree, State: s, Vault: v.Vault(ctx, 0), Run: runUnattended}
	tried, joined := map[attempt]bool{}, map[int]objects.Content{}
	for i, c := range open {
		rule, _ := rules.For(c.Path)
		// Members whose resolvers disagree would otherwise answer each other for ever.
		if !rule.Auto || !c.HasContents() || !slices.ContainsFunc(c.Sides, func(s conflict.Side) bool { return !s.Resolution }) {
			continue
		}
		key := attempt{path: c.Path, resolver: rule.Resolver}
		for side := range c.Sides {
			content, _ := c.Content(ctx, side) // Join meets the same error
			key.sides += string(content.Sum[:])
		}
		tried[key] = a.tried[l.ID()][key]
		if tried[key] {
			continue
		}
		content, err := r.Join(ctx, c, rule.Resolver)
		tried[key] = IsDeclined(err)
		if err == nil {
			joined[i] = content
		} else if ctx.Err() == nil {
			a.node.Log.Warn("a conflict stays open", "path", c.Path, "pattern", rule.Pattern, "reason", err)
		}
	}
	a.tried[l.ID()] = tried
	if len(joined) == 0 {
		return nil
	}
	_, err = v.Write(ctx, home.WriteOptions{Message: "resolved automatically", Async: true, OwnBase: true}, func(tx *tree.Txn) error {
		for i, c := range open {
			if content, ok := joined[i]; !ok {
				continue
			} else if still, err := c.OpenIn(tx.State); err != nil {
				return err
			} else if still {
				if err := c.Replace(ctx, tx, content); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return err
}

// runUnattended runs a command with no terminal, and ends all that it started if it
// takes too long.
func runUnattended(ctx context.Context, argv []string) (int, error) {
	limited, cancel := context.WithTimeout(ctx, commandLimit)
	defer cancel()
	// The daemon's own umask is 0.
	cmd := exec.CommandContext(limited, "/bin/sh", append([]string{"-c", `umask 077 && exec "$@"`, "ivy"}, argv...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err := cmd.Run()
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case ctx.Err() != nil:
		return 0, ctx.Err()
	case err != nil && limited.Err() != nil:
		return 0, Declined(fmt.Sprintf("the resolver took longer than %v", commandLimit))
	case exited:
		return exit.ExitCode(), nil
	}
	return 0, err
}
