package cli

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

func getCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "get SRC... [LOCAL]", Short: "Copy files or trees to the local disk", Args: cobra.MinimumNArgs(1),
		Long: `Copy files or trees to the local disk. Each file appears whole or not at all.

LOCAL names the result, so the same command again updates it. The sources go inside
LOCAL if there are several, if it ends in /, or if a file is copied onto a directory.
With no LOCAL, the source goes in the current directory.`,
		Example: "  ivy get /notes ./notes\n  ivy get /notes/plan.md\n  ivy get /a.txt /b.txt inbox/",
		RunE: func(c *cobra.Command, args []string) error {
			local := "./"
			if len(args) > 1 {
				args, local = args[:len(args)-1], args[len(args)-1]
			}
			return a.get(c.Context(), args, local)
		},
	}
	accept(c, "recursive", "r")
	return a.degrades(c)
}

func (a *app) get(ctx context.Context, words []string, local string) error {
	sources, err := edit.Parse(words...)
	if err != nil {
		return err
	}
	if local == "" {
		return fault.Usage.Errorf("a path is empty")
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	toStream := len(sources) == 1 && a.isStream(local)
	entries, names := make([]tree.Entry, len(sources)), map[string]bool{}
	for i, src := range sources {
		entries[i], err = src.Find(s, toStream)
		if err != nil {
			return err
		}
		if !src.Dot && names[src.Name()] {
			return fault.Precondition.Errorf("two sources would both become %s", filepath.Join(local, src.Name()))
		}
		names[src.Name()] = true
	}
	if toStream {
		return a.getStream(ctx, v, s, entries[0], local)
	}
	instead, lost, err := a.degrade(ctx, v, s, entries, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	reader := a.reader(ctx, v)
	defer reader.Close()
	files := a.session(ctx, v, "extracting")
	files.Vault = reader.Vault
	files.Prefetch = reader.ExpectAll
	files.Instead = instead
	defer endProgress(files)
	for i, e := range entries {
		path, err := a.localTarget(sources[i], e, local, len(sources) > 1)
		if err == nil {
			err = files.Extract(ctx, s, e, path)
		}
		if err != nil {
			return a.unreadable(v, e, err)
		}
		if _, stale := instead[e.Path]; !stale {
			v.NoteRead(e)
		}
	}
	endProgress(files)
	return cmp.Or(lost, a.reportSkips(files, "written"))
}

// isStream finds the destinations that must be written to, and never replaced.
func (a *app) isStream(local string) bool {
	path := a.call.Abs(local)
	info, err := transfer.Stat(path, false)
	return local == "-" || daemon.IsClientPath(path) || err == nil && info.Type == 0
}

func (a *app) getStream(ctx context.Context, v *home.View, s *tree.State, e tree.Entry, local string) error {
	if local == "-" || e.IsDir() { // which is refused before anything is opened
		return a.stream(ctx, v, s, e, 0, math.MaxInt64, objects.Dense(a.out))
	}
	f, err := a.call.OpenFile(local, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return localFault(local, err)
	}
	err = errors.Join(a.stream(ctx, v, s, e, 0, math.MaxInt64, objects.Dense(f)), f.Close())
	if errors.Is(err, syscall.EPIPE) {
		return nil
	}
	return err
}

// localTarget returns the path that e gets, and makes its parents.
func (a *app) localTarget(src edit.Arg, e tree.Entry, local string, several bool) (string, error) {
	path := a.call.Abs(local)
	old, _ := transfer.Stat(path, false) // any error shows when the path is written
	dot := edit.EndsInDot(local)
	inside := several || strings.HasSuffix(local, "/") || !e.IsDir() && old.Type == tree.Dir && (dot || e.Type == tree.File)
	dir := filepath.Dir(path)
	if inside || dot {
		dir = path
	} else if target, _ := transfer.Stat(path, true); old.Type == tree.Symlink && target.Type == tree.Dir && e.Type != tree.Symlink {
		return "", fault.Precondition.Errorf("%s is a symlink to a directory", local).
			WithHint("end it with / to write inside that directory, or remove it")
	}
	err := os.MkdirAll(dir, 0o777&^a.call.Umask)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	switch {
	case errors.Is(err, syscall.ENOTDIR):
		return "", fault.Precondition.Errorf("local path %s: %w", local, syscall.ENOTDIR)
	case err != nil:
		return "", localFault(local, err)
	case inside && !src.Dot:
		return filepath.Join(dir, src.Name()), nil
	case inside || dot:
		return dir, nil
	case len(filepath.Base(path)) > tree.MaxName:
		return "", localFault(local, syscall.ENAMETOOLONG)
	}
	return filepath.Join(dir, filepath.Base(path)), nil
}
