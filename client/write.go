package client

import (
	"context"
	"io"
	"io/fs"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// Write stores all of r as a file, and makes the directories above it. Nobody sees a part
// of it: if r fails, nothing changes.
func (c *Client) Write(ctx context.Context, name string, r io.Reader) (Version, error) {
	return c.write(ctx, name, Put(name, r))
}

// WriteIf is [Client.Write] if the file has this version, or is [Absent] and that is asked
// for. Otherwise the error is [ErrPrecondition].
func (c *Client) WriteIf(ctx context.Context, name string, version Version, r io.Reader) (Version, error) {
	return c.write(ctx, name, Put(name, r).If(version))
}

func (c *Client) write(ctx context.Context, name string, s Step) (Version, error) {
	versions, err := c.Apply(ctx, "", s)
	if err != nil {
		return "", &fs.PathError{Op: "write", Path: name, Err: err}
	}
	return versions[0], nil
}

// Apply makes all the steps as one change, or none of them. Each sees what those before it
// did. The message shows in `ivy log`. It returns, for each step, the version of the file
// that it wrote, if any. The change is then on the disk of the home.
func (c *Client) Apply(ctx context.Context, message string, steps ...Step) (versions []Version, err error) {
	all := make([]share.Step, len(steps))
	for i, s := range steps {
		switch {
		case s.err != nil:
			return nil, s.err
		case s.step.Op == "":
			return nil, public(fault.Usage.Errorf("step %d is empty", i))
		}
		all[i] = s.step
	}
	err = c.do(ctx, func(ctx context.Context) error {
		applied, err := c.files.Apply(ctx, share.Change{Message: message}, share.Steps(all...))
		for _, outcome := range applied.Outcomes {
			versions = append(versions, Version(outcome.Version))
		}
		return err
	})
	return versions, err
}

// Step is a part of a change, for [Client.Apply]. Those that make a name also make the
// directories above it.
type Step struct {
	step share.Step
	err  error
}

func newStep(name string, s share.Step) Step {
	p, err := pathOf(name)
	s.Path = p
	return Step{step: s, err: pathError(string(s.Op), name, err)}
}

func twoNames(op share.Op, from, to string) Step {
	p, err := pathOf(to)
	if err != nil {
		return Step{err: pathError(string(op), to, err)}
	}
	return newStep(from, share.Step{Op: op, To: p, Parents: true})
}

// Put stores all of r as a file.
func Put(name string, r io.Reader) Step {
	return newStep(name, share.Step{Op: share.Put, Data: r, Parents: true})
}

// Append adds all of r to a file, which it makes if need be.
func Append(name string, r io.Reader) Step {
	return newStep(name, share.Step{Op: share.Append, Data: r, Parents: true})
}

// MkdirAll makes a directory, unless it is there.
func MkdirAll(name string) Step { return newStep(name, share.Step{Op: share.Mkdir, Parents: true}) }

// Symlink makes name a symlink to target.
func Symlink(target, name string) Step {
	return newStep(name, share.Step{Op: share.Link, Target: target, Parents: true})
}

// Rename moves a file or directory, as [os.Rename] does.
func Rename(from, to string) Step { return twoNames(share.Move, from, to) }

// Copy copies a file or a tree. No data travels.
func Copy(from, to string) Step { return twoNames(share.Copy, from, to) }

// Remove removes a file, a symlink or an empty directory.
func Remove(name string) Step { return newStep(name, share.Step{Op: share.Remove}) }

// RemoveAll removes whatever is at name, if anything.
func RemoveAll(name string) Step {
	return newStep(name, share.Step{Op: share.Remove, Recursive: true, Force: true})
}

// Chmod sets the permission bits.
func Chmod(name string, mode fs.FileMode) Step {
	return newStep(name, share.Step{Op: share.SetAttrs, Mode: new(posixMode(mode))})
}

// SetModTime sets the time of modification, which lies between the years 1678 and 2262.
func SetModTime(name string, t time.Time) Step {
	if !time.Unix(0, t.UnixNano()).Equal(t) {
		return Step{err: pathError(string(share.SetAttrs), name, public(fault.Usage.Errorf("the time %v is out of range", t)))}
	}
	return newStep(name, share.Step{Op: share.SetAttrs, Mtime: new(t.UnixNano())})
}

// Expect changes nothing, and refuses the change unless name has this version.
func Expect(name string, version Version) Step {
	return newStep(name, share.Step{Op: share.Expect}).If(version)
}

// If returns a step that refuses the change, with [ErrPrecondition], unless its name has
// this version. Of two names, that is the first.
func (s Step) If(version Version) Step {
	if version == "" && s.err == nil {
		s.err = pathError(string(s.step.Op), nameOf(s.step.Path), public(fault.Usage.Errorf("the version to expect is empty")))
	}
	s.step.IfVersion = share.Version(version)
	return s
}
