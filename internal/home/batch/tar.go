package batch

import (
	"os"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// findTar is [Put.findSources] for a tar, which stands for a directory with no name.
func (p *Put) findTar() error {
	switch {
	case len(p.opts.Sources) != 1 || p.opts.Dest == nil:
		return fault.Usage.Errorf("put --tar takes one file and one destination").WithHint("as in `ivy put --tar site.tar.gz /site`; - is stdin")
	case p.opts.OneDisk:
		return fault.Usage.Errorf("-x cannot go with --tar")
	}
	parsed, err := edit.Parse(*p.opts.Dest)
	if err != nil {
		return err
	}
	file, err := p.stat(p.opts.Sources[0], true)
	if err != nil {
		return err
	}
	if file.typ == tree.Dir {
		return fault.Usage.Errorf("%s is a directory, and no tar", p.opts.Sources[0]).WithHint("leave out --tar to store it")
	}
	p.dest = parsed[0]
	p.inside = true
	p.sources = []*source{{path: file.path, typ: tree.Dir}}
	return nil
}

// checkTarTarget keeps a tar from replacing a file whose name was given by mistake.
func (p *Put) checkTarTarget(s *tree.State, at tree.Path) error {
	if !p.opts.Tar {
		return nil
	}
	if e, _ := s.Lookup(at); e.Exists() && !e.IsDir() { // any error shows when the path is written
		return fault.Precondition.Errorf("%s: %w", at, syscall.ENOTDIR).WithHint("the entries of a tar go in a directory")
	}
	return nil
}

// checkTarBurial keeps one entry of a tar from removing a whole tree that nobody asked to remove.
func (p *Put) checkTarBurial(s *tree.State, dir tree.Entry) error {
	if !p.opts.Tar || p.opts.Delete {
		return nil
	}
	for _, err := range s.List(dir) {
		if err != nil {
			return err
		}
		return fault.Precondition.Errorf("the tar has a file or symlink at %s: %w", dir.Path, syscall.ENOTEMPTY).
			WithHint("remove the directory first, or --exclude the entry; --delete replaces it too")
	}
	return nil
}

func (p *Put) readTar(r *run, src *source, at tree.Path) (err error) {
	if err := p.checkTarTarget(r.base, at); err != nil {
		return err
	}
	in := p.local.Stdin()
	if src.path != "-" {
		f, err := p.local.OpenFile(src.path, os.O_RDONLY, 0)
		if err != nil {
			return transfer.PathFault(src.path, err)
		}
		defer f.Close()
		if info, err := f.Stat(); err == nil && r.Progress != nil {
			r.Progress.AddTotal(info.Size())
		}
		in = f
	}
	r.streamed = true
	src.scanned, err = r.files.ScanTar(r.ctx, in, transfer.ScanOptions{Base: r.base, Target: at, Exclude: p.exclude, DryRun: r.DryRun})
	return err
}
