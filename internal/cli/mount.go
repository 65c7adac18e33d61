package cli

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/front/mount"
	"github.com/spf13/cobra"
)

func mountCommand(a *app) *cobra.Command {
	var opts mount.Options
	c := &cobra.Command{
		Use: "mount [DIR]", Short: "Show the view as a directory, for any program to use",
		Args: func(c *cobra.Command, args []string) error {
			if len(args) == 0 || a.at.given { // only a read, which starts no home
				delete(c.Annotations, string(creates))
			}
			return cobra.MaximumNArgs(1)(c, args)
		},
		Long: `Show the view as a directory, and return once it is ready. Without DIR, list the
mounts of this home. It needs FUSE.

Other members see a file's writes once it is closed. In a directory that nobody
else is using, that needs no wait for them. DIR/.ivy/views/KEY/ shows any
historic view.`,
		Example: "  ivy mount ~/shared\n  ivy mount --conflict-copies ~/shared\n  ivy mount --at yesterday /tmp/then",
		RunE: func(c *cobra.Command, args []string) error {
			if len(args) == 0 {
				return a.listMounts()
			}
			return a.mount(c.Context(), args[0], opts)
		},
	}
	c.Flags().BoolVar(&opts.ReadOnly, "read-only", false, "refuse all changes")
	c.Flags().BoolVar(&opts.Async, "async", false, "do not wait for other members")
	c.Flags().BoolVar(&opts.Sync, "sync", false, "wait for other members at each change, even in a directory that nobody else uses")
	c.Flags().BoolVar(&opts.AllowOther, "allow-other", false, "let the other users of this machine in, as far as modes allow")
	c.Flags().BoolVar(&opts.ConflictCopies, "conflict-copies", false, "show the hidden sides of a conflict beside the file, read-only")
	return with(a.reads(c), creates)
}

func (a *app) mountPoint(dir string) (string, error) {
	if dir == "" {
		return "", fault.Usage.Errorf("a path is empty")
	}
	return mount.Resolve(a.call.Abs(dir))
}

// checkMountPoint reports whether dir has entries that a mount would hide.
func checkMountPoint(dir string) (hides bool, err error) {
	d, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if errors.Is(err, syscall.ENOTDIR) {
		return false, fault.Precondition.Errorf("cannot mount on %s: %w", dir, syscall.ENOTDIR)
	}
	if err != nil { // it is yet to be made, or mounting gives the reason
		return false, nil
	}
	defer d.Close()
	names, _ := d.Readdirnames(1)
	return len(names) > 0, nil
}

func (a *app) mount(ctx context.Context, dir string, opts mount.Options) (err error) {
	if opts.Sync && opts.Async {
		return fault.Usage.Errorf("--sync and --async exclude each other")
	}
	spec := mount.Spec{Options: opts}
	spec.Dir, err = a.mountPoint(dir)
	if err != nil {
		return err
	}
	if err := a.call.CheckPath(dir); err != nil {
		return err
	}
	hides, err := checkMountPoint(spec.Dir)
	err = errors.Join(err, mount.Available())
	if err != nil {
		return err
	}
	open := a.ensureView
	if a.at.given { // an empty home has no past
		open = a.view
	}
	v, err := open(ctx)
	if err != nil {
		return err
	}
	spec.View = v.Key().String()
	if v.Historic() {
		s, err := v.Read(ctx)
		if err != nil {
			return err
		}
		key, err := v.KeyAt(s.Tips())
		if err != nil {
			return err
		}
		spec.View = key.String()
		spec.ReadOnly = true
	} else if err := v.CheckWritable(); err != nil && !spec.ReadOnly {
		a.notef("mounting read-only: %v", err)
		spec.ReadOnly = true
	}
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	_, missing := os.Lstat(spec.Dir)
	made := errors.Is(missing, fs.ErrNotExist) && os.MkdirAll(spec.Dir, 0o777&^a.call.Umask) == nil
	was, err := p.Mounts.Mount(ctx, spec)
	if err == nil { // the daemon's mounts may not reach the client
		err = a.call.CheckPath(spec.Dir)
		if err != nil && was != mount.Mounted {
			_, failure := p.Mounts.Unmount(spec.Dir, true)
			err = errors.Join(err, failure)
		}
	}
	switch {
	case err != nil && made:
		return errors.Join(err, os.Remove(spec.Dir))
	case err != nil:
		return err
	case was == mount.Mounted:
		a.notef("%s is mounted already", spec.Dir)
	case was == mount.Vacant && hides:
		a.warnf("the files in %s are hidden until it is unmounted", spec.Dir)
	}
	if a.json {
		return emit(a, spec)
	}
	return nil
}

func (a *app) listMounts() error {
	p, err := a.server.Open()
	if isEmptyHome(err) {
		return nil
	}
	if err != nil {
		return err
	}
	t := a.out.Table("DIR", "VIEW", "FLAGS")
	for _, spec := range p.Mounts.List() {
		if a.json {
			if err := emit(a, spec); err != nil {
				return err
			}
			continue
		}
		view, flags := a.nameOfView(spec.View), "read-write"
		if spec.ReadOnly {
			flags = "read-only"
		}
		if spec.Async {
			flags += ",async"
		}
		if spec.Sync {
			flags += ",sync"
		}
		if spec.AllowOther {
			flags += ",allow-other"
		}
		if spec.ConflictCopies {
			flags += ",conflict-copies"
		}
		t.Row(term.Cell{Text: spec.Dir}, term.Cell{Text: view}, term.Cell{Text: flags})
	}
	return t.Close()
}

func unmountCommand(a *app) *cobra.Command {
	var force bool
	c := &cobra.Command{
		Use: "unmount DIR", Aliases: []string{"umount"}, Short: "End a mount, with all its writes on disk", Args: cobra.ExactArgs(1),
		Long:    "End a mount, with all its writes on disk. It exits 4 while programs are using the\nmount, and 3 if this home has none there.",
		Example: "  ivy unmount ~/shared",
		RunE: func(_ *cobra.Command, args []string) error {
			dir, err := a.mountPoint(args[0])
			if err != nil {
				return err
			}
			p, unopened := a.server.Open()
			if unopened == nil {
				if found, err := p.Mounts.Unmount(dir, force); found {
					return err
				}
			}
			if cleared, err := mount.Recover(dir); cleared || err != nil {
				return err
			}
			if unopened != nil && !isEmptyHome(unopened) {
				return unopened
			}
			return fault.Missing.Errorf("this home has not mounted %s", dir).WithHint("`ivy mount` lists its mounts")
		},
	}
	c.Flags().BoolVarP(&force, "force", "f", false, "unmount although programs are using it; what they wrote so far is kept")
	return c
}

// mountJSON is a mount in a status.
type mountJSON struct {
	mount.Spec
	ViewName string `json:"view_name"`
}

func (a *app) mounts() []mountJSON {
	list := []mountJSON{}
	for _, spec := range a.server.Opened().Mounts.List() {
		list = append(list, mountJSON{spec, a.nameOfView(spec.View)})
	}
	return list
}

func (a *app) showMounts(mounts []mountJSON) error {
	if len(mounts) == 0 {
		return nil
	}
	human := a.out.IsTerminal()
	if human {
		a.out.Printf("\n")
	}
	t := a.out.Table("MOUNT", "VIEW")
	for _, m := range mounts {
		if human {
			t.Row(term.Cell{Text: m.Dir}, term.Cell{Text: m.ViewName})
		} else {
			t.Row(term.Cell{Text: "mount"}, term.Cell{Text: m.Dir}, term.Cell{Text: m.ViewName})
		}
	}
	return t.Close()
}
