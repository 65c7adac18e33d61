package batch

import (
	"cmp"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// PutOptions say what a [Put] stores, and how.
type PutOptions struct {
	// Sources are local paths, or "-" for stdin.
	Sources []string
	// Dest is a path in the view. With none, the one source goes in the root.
	Dest *string
	// Delete removes from the result what the source lacks.
	Delete bool
	// MaxDelete, if set, is how many paths may be removed.
	MaxDelete *int
	// OneDisk enters no directory of another file system.
	OneDisk bool
	// Tar takes the one source for a tar, whose entries go in Dest.
	Tar bool
	// Exclude holds gitignore patterns.
	Exclude []string
	// How says where the bytes of one file go, and whether the result must be new.
	How edit.Writing
	// IfVersion, if set, is the version that the file must have.
	IfVersion *string
	// List fills in [Stored.Changes].
	List bool
}

// Put stores local files or trees.
type Put struct {
	opts     PutOptions
	local    home.Local
	exclude  *ignore.Rules
	sources  []*source
	dest     edit.Arg
	inside   bool // the sources go in dest
	removals int
}

// Stored is what became of one source of a [Put].
type Stored struct {
	Path                    tree.Path
	Type                    tree.Type
	Added, Changed, Removed int
	Changes                 []Change
}

// Change is what storing did to one path.
type Change struct {
	Action transfer.Action
	Path   tree.Path
	Type   tree.Type
}

// NewPut looks at the sources and checks the options. It changes nothing.
func NewPut(local home.Local, opts PutOptions) (*Put, error) {
	opts.How.Mode = 0o666 &^ uint32(local.Umask().Perm())
	p := &Put{opts: opts, local: local, exclude: ignore.Patterns(opts.Exclude)}
	find := p.findSources
	if opts.Tar {
		find = p.findTar
	}
	if err := find(); err != nil {
		return nil, err
	}
	return p, p.checkOptions()
}

// Stored returns the outcome for each source, once the change is made.
func (p *Put) Stored() []Stored {
	list := make([]Stored, len(p.sources))
	for i, src := range p.sources {
		list[i] = src.stored
	}
	return list
}

func (p *Put) inPlace() bool { return p.opts.How.Append || p.opts.How.Patch }

func (p *Put) conditional() bool { return p.opts.How.Exclusive || p.opts.IfVersion != nil }

func (p *Put) checkOptions() error {
	oneFile := len(p.sources) == 1 && p.sources[0].typ != tree.Dir
	switch how, version := p.opts.How, p.opts.IfVersion; {
	case how.Append && how.Patch:
		return fault.Usage.Errorf("--append and --offset cannot go together")
	case how.Exclusive && version != nil:
		return fault.Usage.Errorf("--excl and --if-version cannot go together")
	case version != nil && strings.TrimSpace(*version) == "":
		return fault.Usage.Errorf("--if-version is empty").WithHint("`ivy stat PATH` shows a file's version")
	case (p.inPlace() || version != nil) && !oneFile:
		return fault.Usage.Errorf("--append, --offset and --if-version take one file as the source")
	case p.inPlace() && p.opts.Delete:
		return fault.Usage.Errorf("--delete cannot go with --append or --offset")
	}
	return nil
}

// target returns the path that src gets in s.
func (p *Put) target(s edit.Resolver, src *source) tree.Path {
	dir, _ := s.Follow(p.dest.Path) // any error shows when the path is written
	switch {
	case !p.inside && (!dir.IsDir() || src.typ != tree.File || src.name == ""):
		return p.dest.Path
	case src.name == "":
		return cmp.Or(dir.Path, p.dest.Path)
	}
	return p.dest.Join(src.name)
}

// checkCondition tests that the result is new, or has the version that was asked for.
func (p *Put) checkCondition(s *tree.State, src *source, at tree.Path) error {
	if !p.conditional() {
		return nil
	}
	version := p.opts.IfVersion
	e, err := edit.Arg{Path: at}.Find(s, version != nil && (src.stream || p.inPlace()))
	switch {
	case err != nil && !fault.IsAbsent(err):
		return err
	case p.opts.How.Exclusive && e.Exists():
		return edit.Exists(at)
	case version != nil:
		return checkVersion(at, e, *version)
	}
	return nil
}

func (p *Put) prepare(r *run) error {
	for _, src := range p.sources {
		at := p.target(r.base, src)
		r.Paths = append(r.Paths, at)
		if p.conditional() {
			r.Claims = append(r.Claims, at)
		}
		if err := p.read(r, src, at); err != nil {
			return err
		}
		if p.inPlace() && !r.DryRun {
			p.prefetchSeams(r, src, at)
		}
	}
	return nil
}

// prefetchSeams gets the blocks that an append or a patch joins its bytes to. Otherwise a
// lazy member would run the whole change again for each such file.
func (p *Put) prefetchSeams(r *run, src *source, at tree.Path) {
	e, err := r.base.Follow(at)
	if err != nil || e.Type != tree.File || src.content.Size == 0 {
		return
	}
	offset := p.opts.How.Offset
	if p.opts.How.Append {
		offset = e.Size
	}
	r.change.Prefetch(r.ctx, e, offset, src.content.Size)
}

func (p *Put) apply(r *run, tx *tree.Txn) error {
	p.removals = 0
	for _, src := range p.sources {
		if err := p.applySource(r, tx, src); err != nil {
			return err
		}
	}
	return transfer.CheckRemovals(p.removals, p.opts.MaxDelete)
}

// countBuried counts what goes with a directory that is replaced.
func (p *Put) countBuried(s *tree.State, dir tree.Entry) error {
	if p.opts.MaxDelete == nil {
		return nil
	}
	for e, err := range s.Walk(dir) {
		if err != nil {
			return err
		}
		if e.Path != dir.Path {
			p.removals++
		}
	}
	return nil
}

func (p *Put) applySource(r *run, tx *tree.Txn, src *source) error {
	at := p.target(tx.State, src)
	src.stored = Stored{Path: at, Type: src.typ}
	if err := p.checkCondition(tx.State, src, at); err != nil {
		return err
	}
	if err := p.checkTarTarget(tx.State, at); err != nil {
		return err
	}
	report := func(action transfer.Action, e tree.Entry) {
		src.stored.add(action, e, p.opts.List)
		if action == transfer.Removed {
			p.removals++
		}
		if action == transfer.Removed && e.Conflict {
			r.conflicts = append(r.conflicts, e.Path)
		}
	}
	if src.scanned != nil && src.scanned.Skipped() {
		return nil
	}
	if !src.stream && !p.inPlace() {
		return src.scanned.Apply(r.ctx, tx, transfer.Target{
			Path: at, Delete: p.opts.Delete, Exclusive: p.opts.How.Exclusive, Report: report,
			Buried: func(dir tree.Entry) error {
				if err := p.checkTarBurial(tx.State, dir); err != nil {
					return err
				}
				return p.countBuried(tx.State, dir)
			},
		})
	}
	how := p.opts.How
	if r.DryRun { // the content is only a stand-in
		how = edit.Writing{Mode: how.Mode}
	}
	action, e, err := edit.Write(r.ctx, tx, at, src.content, how)
	if action != "" {
		report(action, e)
	}
	return err
}

// committed is for a put that was the whole change. It makes the same put quicker next time.
func (p *Put) committed(tip refs.Tip) {
	if len(p.sources) == 1 && p.sources[0].scanned != nil {
		p.sources[0].scanned.Committed(tip)
	}
}

func (s *Stored) add(action transfer.Action, e tree.Entry, list bool) {
	switch action {
	case transfer.Added:
		s.Added++
	case transfer.Changed, transfer.Retouched:
		s.Changed++
	case transfer.Removed:
		s.Removed++
	}
	if list {
		s.Changes = append(s.Changes, Change{action, e.Path, e.Type})
	}
}
