package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/guest"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/dial"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// throughLink runs body in the caller's process, on what a link shows.
func (a *app) throughLink(c *cobra.Command, l linkedArgs, body func(*cobra.Command, []string) error) error {
	if a.server != nil && a.server.InDaemon() {
		return exitCode(daemon.RunHere)
	}
	if a.null {
		a.out.End = 0
	}
	link, err := token.Parse(l.link)
	if err == nil && c.Name() == "put" {
		err = a.checkNoWildcardTail(c.Context(), c.Flags().Args())
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(c.Context())
	defer cancel()
	conn, err := dial.Open(ctx, link, a.wait())
	if err != nil {
		return err
	}
	defer conn.Close()
	a.guest, err = guest.Open(ctx, conn)
	if err != nil {
		return err
	}
	a.hangUp = cancel
	words, err := a.nameRoot(c, l)
	if err != nil {
		return err
	}
	return body(c, words)
}

// nameRoot gives the link's root the name that it has at its issuer, where a command needs one.
func (a *app) nameRoot(c *cobra.Command, l linkedArgs) ([]string, error) {
	words, root := l.words, string(a.guest.Root())
	if c.Name() == "get" && len(words) == 1 && (l.bare || root != "/") {
		name, err := a.guest.LocalName()
		if err != nil {
			return nil, err
		}
		if tar, _ := c.Flags().GetBool("tar"); root == "/" && name != "" && !tar {
			words = append(words, "./"+name)
		}
	}
	if root == "/" {
		return words, nil
	}
	if len(words) == 0 && c.Name() != "rm" || len(words) == 1 && c.Name() == "put" {
		words = append(words, "/")
	}
	for i, word := range words {
		if p, _ := tree.ParsePath(word); p == "/" && pathKindOf(c, i, len(words)) != notAPath {
			words[i] = root
		}
	}
	return words, nil
}

func (a *app) issuer() home.Issuer {
	m := home.Issuer{Files: a.guest}
	if a.server != nil {
		m.Home = a.server.Dir()
	}
	return m
}

// guardLinked is [app.guardConflicts] for a link.
func (a *app) guardLinked(args []edit.Arg) error {
	var disputed home.Disputed
	for _, arg := range args {
		top, err := arg.Find(a.guest, true)
		if err != nil { // the command reports that
			continue
		}
		for e, err := range a.guest.Walk(top) {
			if err != nil {
				return err
			}
			disputed.Note(e)
		}
	}
	if a.writing.Strict {
		return disputed.Refusal()
	}
	return a.warnOf(disputed.Warnings(), nil)
}

// applyLinked is what a standalone editor does through a link.
func (a *app) applyLinked(ctx context.Context, e editor, step batch.Step, dryRun, verbose bool) error {
	if err := a.writing.Check(); err != nil {
		return err
	}
	bar := a.err.Progress("storing")
	files := a.issuer().Transfer(bar)
	result, err := a.guest.Apply(ctx, guest.Request{
		Change: share.Change{Message: a.writing.Message, DryRun: dryRun, Strict: a.writing.Strict},
		Step:   step, Local: a.local(), Files: files, Report: a.reporter(),
	})
	bar.Done()
	if err != nil {
		return err
	}
	a.warnAll(result.Warnings)
	shown := batch.Result{Skips: files.Skips()}
	shown.Tip.Record, _ = objects.ParseID(result.Record) // it is zero if nothing changed
	err = a.showResult(shown, e)
	for _, change := range result.Changes {
		if verbose {
			err = cmp.Or(err, a.showChange(change))
		}
	}
	return err
}

// catchSignals ends the context that it returns at the first signal, so that a download can
// tidy up. Then done dies of that signal, as a shell expects. A second one does not wait.
func (a *app) catchSignals(ctx context.Context) (_ context.Context, done func()) {
	signals := make(chan os.Signal, 1)
	for _, sig := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(sig) {
			signal.Notify(signals, sig)
		}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	caught := make(chan os.Signal, 1)
	go func() {
		defer close(caught)
		select {
		case sig := <-signals:
			signal.Stop(signals)
			caught <- sig
			if sig == os.Interrupt {
				cancel(transfer.ErrAbandoned)
			}
			cancel(errors.New("it was told to stop"))
			a.hangUp()
		case <-ctx.Done():
			signal.Stop(signals)
		}
	}()
	return ctx, func() {
		cancel(nil)
		if sig, ok := (<-caught).(syscall.Signal); ok {
			_ = a.err.Flush() // there is nowhere to report that
			_ = syscall.Kill(os.Getpid(), sig)
			time.Sleep(time.Second) // another thread may be the one to take it
		}
	}
}
