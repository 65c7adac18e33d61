package batch

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// source is one local path of a [Put].
type source struct {
	path   string // absolute, or "-"
	name   string // empty if it has none of its own
	typ    tree.Type
	stream bool // it has bytes, and no mode or time worth keeping

	scanned *transfer.Source
	content objects.Content
	stored  Stored
}

// findSources fills in the sources and the destination.
func (p *Put) findSources() error {
	words, dest := p.opts.Sources, "/"
	if p.opts.Dest != nil {
		dest = *p.opts.Dest
	} else if len(words) == 1 {
		src, err := p.stat(words[0], true)
		if err != nil {
			return err
		}
		if src.typ == tree.Dir && src.name == "" { // with no destination, "." has the directory's name
			words = []string{p.local.Abs(words[0])}
		}
	}
	parsed, err := edit.Parse(dest)
	if err != nil {
		return err
	}
	p.dest = parsed[0]
	p.inside = p.dest.Slash || len(words) > 1
	names := map[string]bool{}
	for _, word := range words {
		src, err := p.stat(word, len(words) == 1)
		switch {
		case err != nil:
			return err
		case src.stream && src.name == "" && p.inside:
			return fault.Usage.Errorf("the input %s has no name", word).WithHint("name the file to write, as in `ivy put - /note`")
		case src.name != "" && names[src.name]:
			return fault.Precondition.Errorf("two sources would both become %s", p.dest.Join(src.name))
		case len(words) == 1 || !p.exclude.Match(src.name, src.typ == tree.Dir):
			names[src.name] = true
			p.sources = append(p.sources, src)
		}
	}
	return nil
}

// stat looks at one source. A FIFO or device is read only if it is the sole one, so
// that one which a wildcard has caught is skipped.
func (p *Put) stat(word string, sole bool) (*source, error) {
	switch word {
	case "":
		return nil, fault.Usage.Errorf("a path is empty")
	case "-":
		return &source{path: word, typ: tree.File, stream: true}, nil
	}
	src := &source{path: p.local.Abs(word)}
	if p.local.Private(src.path) {
		src.typ, src.stream = tree.File, true
		return src, nil
	}
	if err := p.local.CheckPath(word); err != nil {
		return nil, err
	}
	if !edit.EndsInDot(word) && src.path != "/" {
		src.name = filepath.Base(src.path)
	}
	var err error
	wantDir := src.name == "" || strings.HasSuffix(word, "/")
	if wantDir || p.inPlace() {
		src.path, err = filepath.EvalSymlinks(src.path)
		if err != nil {
			return nil, transfer.PathFault(word, err)
		}
	}
	info, err := transfer.Stat(src.path, false)
	if err == nil && wantDir && info.Type != tree.Dir {
		err = syscall.ENOTDIR
	}
	if err != nil {
		return nil, transfer.PathFault(word, err)
	}
	src.typ = info.Type
	if src.typ == 0 && sole {
		src.typ, src.stream = tree.File, true
	}
	return src, nil
}

// read stores the contents of src, which will have the path at.
func (p *Put) read(r *run, src *source, at tree.Path) (err error) {
	switch {
	case src.path == "-" && r.FromStdin:
		return fault.Usage.Errorf("put cannot read stdin in a batch")
	case p.opts.Tar:
		return p.readTar(r, src, at)
	case r.DryRun && (src.stream || p.inPlace()):
		src.content = objects.Content{Size: 1}
		return nil
	case src.stream:
		r.streamed = true
		src.content, err = p.readStream(r, src.path)
		return err
	}
	if src.typ == tree.Symlink && len(p.sources) == 1 {
		if info, _ := transfer.Stat(src.path, true); info.Type == tree.Dir {
			r.Report.Notef("%s is stored as a symlink; end it with / to store the directory", src.path)
		}
	}
	previous, _ := r.base.Lookup(at) // it only saves work
	src.scanned, err = r.files.Scan(r.ctx, src.path, transfer.ScanOptions{
		Base: r.base, Previous: previous, Target: at, Exclude: p.exclude, OneDisk: p.opts.OneDisk, DryRun: r.DryRun,
	})
	if err == nil {
		src.content = src.scanned.Content()
	}
	return err
}

func (p *Put) readStream(r *run, path string) (objects.Content, error) {
	if path == "-" {
		return r.files.StoreStream(r.ctx, p.local.Stdin())
	}
	f, err := p.local.OpenFile(path, os.O_RDONLY, 0)
	if err != nil {
		return objects.Content{}, transfer.PathFault(path, err)
	}
	defer f.Close()
	return r.files.StoreStream(r.ctx, f)
}
