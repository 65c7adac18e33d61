//go:build linux

package consistency

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"example.org/ivy/internal/testing/rig"
	"golang.org/x/sys/unix"
)

// client is one sequence of calls, through a machine's mount or its commands.
type client struct {
	machine *rig.Machine
	way     string
}

const (
	byCommand = "command"
	byMount   = "mount"
	// byHolder is the mount's client that has the directory to itself at first.
	byHolder = "holder"
)

func (c client) String() string { return fmt.Sprintf("%s's %s", c.machine.Name, c.way) }

// directory is where one round plays. It has the files f0 and f1, and gets names n1, n2…
type directory struct {
	id    string
	files [2]struct {
		// Writers take turns, as close-to-open consistency asks of them.
		turn sync.Mutex
		last int
	}
	names atomic.Int64

	renaming sync.RWMutex // guards name
	name     string
}

const top = "/work"

func (d *directory) path() string { return top + "/" + d.name }

func fileName(i int) string { return fmt.Sprint("f", i) }

// text has one width, so that a write in place needs no truncation.
func text(value int) string { return fmt.Sprintf("%08d", value) }

// command runs ivy on a name in d.
func (c client) command(d *directory, name, stdin string, args ...string) rig.Result {
	d.renaming.RLock()
	defer d.renaming.RUnlock()
	return c.machine.Feed(stdin, append(args, d.path()+"/in/"+name)...)
}

// inside runs f as a program that has changed into d does, so that d may be renamed meanwhile.
func (c client) inside(d *directory, f func(dir int) error) error {
	d.renaming.RLock()
	dir, err := unix.Open(c.machine.MountDir()+d.path()+"/in", unix.O_PATH|unix.O_CLOEXEC, 0)
	d.renaming.RUnlock()
	if err != nil {
		return fmt.Errorf("enter the directory: %w", err)
	}
	defer unix.Close(dir)
	return f(dir)
}

func openAt(dir int, name string, flags int) (*os.File, error) {
	fd, err := unix.Openat(dir, name, flags|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

func writeAt(dir int, name string, flags, value int) error {
	f, err := openAt(dir, name, unix.O_WRONLY|flags)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text(value))
	return errors.Join(err, f.Close())
}

func failure(r rig.Result) error {
	if r.Code != 0 {
		return errors.New(r.String())
	}
	return nil
}

func (c client) write(d *directory, name string, value int, inPlace bool) error {
	if c.way == byCommand {
		return failure(c.command(d, name, text(value), "put", "-"))
	}
	return c.inside(d, func(dir int) error {
		if inPlace {
			return writeAt(dir, name, 0, value)
		}
		temporary := fmt.Sprint(name, ".", value, ".tmp")
		if err := writeAt(dir, temporary, unix.O_CREAT, value); err != nil {
			return err
		}
		return unix.Renameat(dir, temporary, dir, name)
	})
}

func (c client) read(d *directory, name string) (value int, err error) {
	var content []byte
	if c.way == byCommand {
		result := c.command(d, name, "", "cat")
		content, err = []byte(result.Stdout), failure(result)
	} else {
		err = c.inside(d, func(dir int) error {
			f, err := openAt(dir, name, unix.O_RDONLY)
			if err != nil {
				return err
			}
			defer f.Close()
			content, err = io.ReadAll(f)
			return err
		})
	}
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(content)))
}

// create makes a name exclusively. If it makes a file, it calls opened while that is open.
func (c client) create(d *directory, name string, asDirectory bool, opened func()) (created bool, err error) {
	const exists = 4
	if c.way == byCommand {
		result := c.command(d, name, "", "put", "--excl", "-")
		if result.Code == exists {
			return false, nil
		}
		return true, failure(result)
	}
	err = c.inside(d, func(dir int) error {
		if asDirectory {
			return unix.Mkdirat(dir, name, 0o755)
		}
		f, err := openAt(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
		if err != nil {
			return err
		}
		opened()
		return f.Close()
	})
	if errors.Is(err, syscall.EEXIST) {
		return false, nil
	}
	return true, err
}

func (c client) rename(d *directory) error {
	d.renaming.Lock()
	defer d.renaming.Unlock()
	from, to := d.path(), d.path()+"x"
	d.name += "x"
	if c.way == byCommand {
		return failure(c.machine.Try("mv", from, to))
	}
	return os.Rename(c.machine.MountDir()+from, c.machine.MountDir()+to)
}
