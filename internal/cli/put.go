package cli

import (
	"cmp"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// put is one run of that command.
type put struct {
	*app
	mirror, excl, verbose bool
	checkVersion          bool
	version               string
	how                   edit.Writing
	exclude               *ignore.Rules

	sources []*putSource
	dest    edit.Arg
	inside  bool // the sources go in dest
}

func putEditor(a *app) editor {
	p := &put{app: a}
	var excludes []string
	var offset units.Size
	c := &cobra.Command{
		Use: "put SRC... [DEST]", Short: "Store local files or trees", Args: cobra.MinimumNArgs(1),
		Long: `Store local files or trees, with their modes, times and links. The source - is stdin.

DEST starts with / and names the result, so the same command again updates it. The
sources go inside DEST if there are several, if it ends in /, or if a file is put
onto a directory. What a file named .ivyignore lists is left out.`,
		Example: `  ivy put ./notes /notes
  ivy put --delete --exclude '*.o' . /src
  ivy put a.txt b.txt /inbox/
  date | ivy put --append - /log`,
	}
	f := c.Flags()
	f.BoolVar(&p.mirror, "delete", false, "remove from DEST what the source lacks")
	f.StringArrayVar(&excludes, "exclude", nil, "leave out what matches this gitignore `PATTERN`; may be repeated")
	f.BoolP("dry-run", "n", false, "list the changes, and make none")
	f.BoolVarP(&p.verbose, "verbose", "v", false, "list the changes")
	f.BoolVar(&p.excl, "excl", false, "exit 4 if the result exists")
	f.StringVar(&p.version, "if-version", "", "exit 4 unless the file has this `VERSION`, as stat shows it")
	f.BoolVar(&p.how.Append, "append", false, "add to the end of the file")
	f.Var(&offset, "offset", "overwrite from byte `N` on, and keep the rest")
	accept(c, "recursive", "r")
	return editor{c, func(args []string) (step, error) {
		p.how.Patch, p.how.Offset, p.checkVersion = f.Changed("offset"), int64(offset), f.Changed("if-version")
		p.how.Mode = 0o666 &^ a.umask()
		p.how.Exclusive = p.excl
		p.exclude = p.exclude.With("", []byte(strings.Join(excludes, "\n")))
		err := p.parse(args)
		if err == nil {
			err = p.checkFlags()
		}
		return step{prepare: p.prepare, apply: p.apply, show: p.show, stores: true}, err
	}}
}

func (p *put) parse(args []string) error {
	last := "/"
	if len(args) > 1 {
		args, last = args[:len(args)-1], args[len(args)-1]
		if !strings.HasPrefix(last, "/") {
			return fault.Usage.Errorf("the destination %q does not start with /", last).
				WithHint("end the command with a path in the view, such as / for its root")
		}
	} else if src, err := p.source(args[0], true); err != nil {
		return err
	} else if src.typ == tree.Dir && src.name == "" { // with no DEST, "." has the directory's name
		args = []string{p.call.Abs(args[0])}
	}
	dest, err := edit.Parse(last)
	if err != nil {
		return err
	}
	p.dest = dest[0]
	p.inside = dest[0].Slash || len(args) > 1
	names := map[string]bool{}
	for _, word := range args {
		src, err := p.source(word, len(args) == 1)
		switch {
		case err != nil:
			return err
		case src.stream && src.name == "" && p.inside:
			return fault.Usage.Errorf("the input %s has no name", word).WithHint("name the file to write, as in `ivy put - /note`")
		case src.name != "" && names[src.name]:
			return fault.Precondition.Errorf("two sources would both become %s", p.dest.Join(src.name))
		case len(args) == 1 || !p.exclude.Match(src.name, src.typ == tree.Dir):
			names[src.name] = true
			p.sources = append(p.sources, src)
		}
	}
	return nil
}

func (p *put) inPlace() bool { return p.how.Append || p.how.Patch }

func (p *put) checkFlags() error {
	oneFile := len(p.sources) == 1 && p.sources[0].typ != tree.Dir
	switch {
	case p.how.Append && p.how.Patch:
		return fault.Usage.Errorf("--append and --offset cannot go together")
	case p.excl && p.checkVersion:
		return fault.Usage.Errorf("--excl and --if-version cannot go together")
	case p.checkVersion && strings.TrimSpace(p.version) == "":
		return fault.Usage.Errorf("--if-version is empty").WithHint("`ivy stat PATH` shows a file's version")
	case (p.inPlace() || p.checkVersion) && !oneFile:
		return fault.Usage.Errorf("--append, --offset and --if-version take one file as the source")
	case p.inPlace() && p.mirror:
		return fault.Usage.Errorf("--delete cannot go with --append or --offset")
	}
	return nil
}

// target returns the path that src gets in s.
func (p *put) target(s *tree.State, src *putSource) tree.Path {
	dir, _ := s.Follow(p.dest.Path) // any error shows when the path is written
	switch {
	case !p.inside && (!dir.IsDir() || src.typ != tree.File || src.name == ""):
		return p.dest.Path
	case src.name == "":
		return cmp.Or(dir.Path, p.dest.Path)
	}
	return p.dest.Join(src.name)
}

// check tests the conditions of --excl and --if-version.
func (p *put) check(s *tree.State, src *putSource, at tree.Path) error {
	if !p.excl && !p.checkVersion {
		return nil
	}
	e, err := edit.Arg{Path: at}.Find(s, p.checkVersion && (src.stream || p.inPlace()))
	switch {
	case err != nil && !fault.IsAbsent(err):
		return err
	case p.excl && e.Exists():
		return edit.Exists(at)
	case p.checkVersion && !e.Exists():
		return fault.Precondition.Errorf("%s does not exist, so it is not at version %s", at, p.version)
	case p.checkVersion && e.Version() != strings.TrimSpace(p.version):
		return fault.Precondition.Errorf("%s has changed: its version is %s, not %s", at, e.Version(), p.version).
			WithHint("read it again, and redo the edit")
	}
	return nil
}

func (p *put) prepare(c *change) error {
	for _, src := range p.sources {
		src.at = p.target(c.base, src)
		if p.excl || p.checkVersion {
			c.claims = append(c.claims, src.at)
		}
		if err := p.read(c, src); err != nil {
			return err
		}
	}
	return nil
}

func (p *put) apply(c *change, tx *tree.Txn) error {
	for _, src := range p.sources {
		src.at = p.target(tx.State, src)
		src.tally = tally{}
		if err := p.check(tx.State, src, src.at); err != nil {
			return err
		}
		report := func(action transfer.Action, e tree.Entry) {
			src.tally.add(action, e, p.verbose || c.dryRun)
			if action == transfer.Removed && e.Conflict {
				c.conflicts = append(c.conflicts, e.Path)
			}
		}
		var err error
		switch {
		case src.scanned != nil && src.scanned.Skipped():
		case src.stream || p.inPlace():
			err = p.writeBytes(c, tx, src, report)
		default:
			err = src.scanned.Apply(c.ctx, tx, transfer.Target{Path: src.at, Delete: p.mirror, Exclusive: p.excl, Report: report})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *put) writeBytes(c *change, tx *tree.Txn, src *putSource, report func(transfer.Action, tree.Entry)) error {
	how := p.how
	if c.dryRun { // the content is only a stand-in
		how = edit.Writing{Mode: how.Mode}
	}
	action, e, err := edit.Write(c.ctx, tx, src.at, src.content, how)
	if action != "" {
		report(action, e)
	}
	return err
}
