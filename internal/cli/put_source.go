package cli

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// putSource is one SRC of put.
type putSource struct {
	path   string // absolute, or "-"
	name   string // empty if it has none of its own
	typ    tree.Type
	stream bool // it has bytes, and no mode or time worth keeping

	scanned *transfer.Source
	content objects.Content
	at      tree.Path
	tally   tally
}

// localFault gives a local path that does not exist the exit code of one in a view.
func localFault(word string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ELOOP):
		return fault.Missing.Errorf("local path %s: %w", word, err)
	case errors.Is(err, syscall.ENAMETOOLONG):
		return fault.Usage.Errorf("local path %.60s…: %w", word, err)
	}
	return fault.Failure.Errorf("local path %s: %w", word, err)
}

// source looks at an argument. A FIFO or device is read only if it is the sole one,
// so that one which a wildcard has caught is skipped.
func (p *put) source(word string, sole bool) (*putSource, error) {
	switch word {
	case "":
		return nil, fault.Usage.Errorf("a path is empty")
	case "-":
		return &putSource{path: word, typ: tree.File, stream: true}, nil
	}
	src := &putSource{path: p.call.Abs(word)}
	if daemon.IsClientPath(src.path) {
		src.typ, src.stream = tree.File, true
		return src, nil
	}
	if !edit.EndsInDot(word) && src.path != "/" {
		src.name = filepath.Base(src.path)
	}
	var err error
	wantDir := src.name == "" || strings.HasSuffix(word, "/")
	if wantDir || p.inPlace() {
		src.path, err = filepath.EvalSymlinks(src.path)
		if err != nil {
			return nil, localFault(word, err)
		}
	}
	info, err := transfer.Stat(src.path, false)
	if err == nil && wantDir && info.Type != tree.Dir {
		err = syscall.ENOTDIR
	}
	if err != nil {
		return nil, localFault(word, err)
	}
	src.typ = info.Type
	if src.typ == 0 && sole {
		src.typ, src.stream = tree.File, true
	}
	return src, nil
}

// read stores the contents of src.
func (p *put) read(c *change, src *putSource) (err error) {
	switch {
	case src.path == "-" && c.batch:
		return fault.Usage.Errorf("put cannot read stdin in a batch")
	case c.dryRun && (src.stream || p.inPlace()):
		src.content = objects.Content{Size: 1}
		return nil
	case src.stream:
		c.streamed = true
		src.content, err = p.readStream(c, src.path)
		return err
	}
	if src.typ == tree.Symlink && len(p.sources) == 1 {
		if info, _ := transfer.Stat(src.path, true); info.Type == tree.Dir {
			p.notef("%s is stored as a symlink; end it with / to store the directory", src.path)
		}
	}
	previous, _ := c.base.Lookup(src.at) // it only saves work
	src.scanned, err = c.files.Scan(c.ctx, src.path, transfer.ScanOptions{
		Base: c.base, Previous: previous, Exclude: p.exclude, DryRun: c.dryRun,
	})
	if err == nil {
		src.content = src.scanned.Content()
	}
	return err
}

func (p *put) readStream(c *change, path string) (objects.Content, error) {
	if path == "-" {
		return c.files.StoreStream(c.ctx, p.call.Stdin)
	}
	f, err := p.call.Open(path)
	if err != nil {
		return objects.Content{}, localFault(path, err)
	}
	defer f.Close()
	return c.files.StoreStream(c.ctx, f)
}
