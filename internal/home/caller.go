package home

import (
	"fmt"
	"io"
	"io/fs"
	"os"

	"example.org/ivy/internal/fault"
)

// Local is the file system and input of the program that asked for an operation,
// which need not be this process.
type Local interface {
	// Abs resolves a path against the caller's working directory.
	Abs(path string) string
	// Private reports whether an absolute path means something only in the caller's
	// process, as /dev/stdin does.
	Private(path string) bool
	// CheckPath refuses a path at or under which this process would find other files than
	// the caller does. CheckWrite also refuses one that the caller could not write at.
	CheckPath(path string) error
	CheckWrite(path string) error
	// OpenFile opens a path as the caller would.
	OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error)
	Stdin() io.Reader
	Umask() fs.FileMode
	// Alive reports whether the caller is still there. If not, the end of its input
	// may be only where it was cut off.
	Alive() bool
}

// ErrInterrupted is for input whose caller went away before it was all read.
var ErrInterrupted error = fault.Failure.Errorf("interrupted before the end of the input")

// Reporter takes what an operation has to tell its user before it returns. Any of
// its fields may be nil.
type Reporter struct {
	// Note and Warn take one sentence each.
	Note, Warn func(text string)
	// Meter starts to show the progress of one stage of the work.
	Meter func(stage string) (update Progress, stop func())
}

// Notef passes a remark to Note.
func (r Reporter) Notef(format string, args ...any) {
	if r.Note != nil {
		r.Note(fmt.Sprintf(format, args...))
	}
}

// Warnf passes a warning to Warn.
func (r Reporter) Warnf(format string, args ...any) {
	if r.Warn != nil {
		r.Warn(fmt.Sprintf(format, args...))
	}
}

// warnOf passes on the warnings of a step, and returns its error.
func (r Reporter) warnOf(warnings []string, err error) error {
	for _, warning := range warnings {
		r.Warnf("%s", warning)
	}
	return err
}

func (r Reporter) meter(stage string) (update Progress, stop func()) {
	if r.Meter == nil {
		return func(_, _ int64) {}, func() {}
	}
	return r.Meter(stage)
}

// stagedMeter shows one meter after another.
func (r Reporter) stagedMeter(prefix string) (update func(stage string, done, total int64), stop func()) {
	current, show, end := "", func(_, _ int64) {}, func() {}
	return func(stage string, done, total int64) {
		if stage != current {
			end()
			current = stage
			show, end = r.meter(prefix + stage)
		}
		show(done, total)
	}, func() { end() }
}
