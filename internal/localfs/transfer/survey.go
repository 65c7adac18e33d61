package transfer

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"time"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// Difference is a path at which the local disk is not as the view. Its action is what
// extracting would do there.
type Difference struct {
	Action Action
	// Path is absolute and local. Rel starts at the root of the copy, for which it is empty.
	Path, Rel string
	// Local and View are zero where that side has nothing.
	Local, View Side

	removal *removal
}

// Side is what one side of a [Difference] has.
type Side struct {
	Type    tree.Type
	Mode    uint32
	Target  string
	Content objects.Content // of the view only
}

// SurveyOptions say what [Copy.Survey] looks for.
type SurveyOptions struct {
	// Extras finds what the view lacks. [Copy.Sweep] can then remove that.
	Extras bool
	// BytesOnly reads every file whose size agrees, and passes over modes and times.
	BytesOnly bool
	// Tentative says that writing follows, and will report what it cannot do. It may
	// well get into a directory that a survey cannot.
	Tentative bool
	// Visit is told of each difference, and its error ends the survey. Without it no
	// file is read.
	Visit func(Difference) error
}

type surveyor struct {
	*extractor
	SurveyOptions
	ofHome   map[string]bool
	removals int
}

// site is where a name stands in a survey.
type site struct {
	rel   string
	depth int
	// The rules of the ignore files above it, on either side.
	localRules, viewRules *ignore.Rules
	known                 marks
}

func (at site) child(name string) site {
	at.rel = join(at.rel, name)
	return at
}

// Survey compares the copy with what is at its path, changes nothing, and returns how many
// names are to be removed. What cannot be read is left out: see [Session.Skips].
func (c *Copy) Survey(opts SurveyOptions) (removals int, err error) {
	if c.root == nil {
		return 0, nil
	}
	sv := &surveyor{extractor: c.x, SurveyOptions: opts}
	parent, _, err := openParent(c.path)
	if errors.Is(err, fs.ErrNotExist) {
		sv.added(c.path, c.root, "")
		return 0, sv.cause()
	}
	if err != nil {
		return 0, err
	}
	defer parent.Close()
	if within(parent.Path, sv.home) {
		sv.skip(c.path, ErrHome)
		return 0, nil
	}
	if sv.Home != "" && c.root.Type == tree.Dir {
		sv.ofHome = aliasesOfHome(c.path, sv.Home)
	}
	sv.pair(parent, c.root.name, c.root, site{})
	return sv.removals, sv.cause()
}

func (sv *surveyor) visit(d Difference) {
	if sv.Visit == nil || sv.stopped() {
		return
	}
	if err := sv.Visit(d); err != nil {
		sv.fail(err)
	}
}

func (it *item) side() Side {
	side := Side{Type: it.Type, Mode: it.Mode, Content: it.content}
	if it.Type == tree.Symlink {
		side.Target = it.target
	}
	return side
}

func localSide(d Dir, name string, info Info) (side Side, err error) {
	side = Side{Type: info.Type, Mode: info.Mode}
	if info.Type == tree.Symlink {
		side.Target, err = d.Readlink(name)
	}
	return side, err
}

func (sv *surveyor) added(path string, it *item, rel string) {
	sv.visit(Difference{Action: Added, Path: path, Rel: rel, View: it.side()})
	sv.addedBelow(path, it, rel)
}

func (sv *surveyor) addedBelow(path string, it *item, rel string) {
	for i := 0; it.Type == tree.Dir && i < len(it.children); i++ {
		child := &it.children[i]
		sv.added(join(path, child.name), child, join(rel, child.name))
	}
}

// pair compares an item with a name in d, and reports whether that name is to be made anew.
func (sv *surveyor) pair(d Dir, name string, it *item, at site) (renamed bool) {
	path := filepath.Join(d.Path, name)
	old, err := d.Stat(name)
	if errors.Is(err, fs.ErrNotExist) {
		sv.added(path, it, at.rel)
		return true
	}
	diff := Difference{Path: path, Rel: at.rel, View: it.side()}
	if err == nil {
		diff.Local, err = localSide(d, name, old)
	}
	switch {
	case err != nil:
	case old.Type == tree.Dir && it.Type == tree.Dir:
		diff.Action, err = sv.pairDirs(d, name, old, it, at)
	case old.Type != it.Type:
		diff.Action = Changed
		err = sv.makeWay(d, name, old, it, at)
	case diff.Local.Target != diff.View.Target:
		diff.Action = Changed
	case sv.Visit != nil:
		diff.Action, err = sv.pairFiles(d, name, old, it, at)
	}
	if err != nil {
		it.skipped = it.skipped || errors.Is(err, ErrHome) || errors.Is(err, ErrMount)
		sv.leaveOut(path, err)
		return false
	}
	if diff.Action != "" {
		sv.visit(diff)
	}
	if old.Type != it.Type {
		sv.addedBelow(path, it, at.rel)
	}
	return diff.Action != "" && (old.Type != tree.Dir || it.Type != tree.Dir)
}

// leaveOut notes a path that could not be compared. An error that is not about the local
// disk ends the survey.
func (sv *surveyor) leaveOut(path string, err error) {
	_, local := errors.AsType[*fs.PathError](err)
	switch {
	case local && sv.Tentative && !sv.Extras:
	case local && errors.Is(err, fs.ErrNotExist):
		sv.skip(path, ErrVanished)
	case local, errors.Is(err, ErrInTheWay), !Skip{Err: err}.Failed():
		sv.skip(path, err)
	default:
		sv.fail(err)
	}
}

// makeWay plans the removal of a directory that stands where an item of another type goes.
func (sv *surveyor) makeWay(d Dir, name string, old Info, it *item, at site) error {
	if old.Type != tree.Dir || !sv.Extras && sv.Exclude == nil {
		return nil
	}
	r := &removal{name: name, info: old}
	var found []Difference
	whole := !sv.spared(at, true) && sv.condemnBelow(d, r, at, func(diff Difference) { found = append(found, diff) })
	if !whole && !sv.BytesOnly {
		it.skipped = true
		return ErrInTheWay
	}
	if sv.Extras {
		sv.obstacles[it] = &obstacle{removal: r}
		for _, diff := range found {
			sv.remove(diff)
		}
	}
	return nil
}

func (sv *surveyor) remove(diff Difference) {
	sv.removals++
	sv.visit(diff)
}

func (sv *surveyor) pairFiles(d Dir, name string, old Info, it *item, at site) (Action, error) {
	if it.Type == tree.File {
		same := !sv.BytesOnly && at.known.holds(old, it.content) || it.isHeldBy(old)
		if !same && old.Size == it.Size && sv.Issuer == nil {
			var err error
			same, err = sv.sameBytes(d, name, it.content)
			if err != nil {
				return "", err
			}
		}
		if !same {
			return Changed, nil
		}
	}
	if sv.BytesOnly || old.HasTime(time.Unix(0, it.Mtime)) && d.hasMode(name, old, it) {
		return "", nil
	}
	return Retouched, nil
}

func (d Dir) hasMode(name string, old Info, it *item) bool {
	mode := it.Mode
	if it.Type == tree.Dir {
		mode |= old.Mode & unix.S_ISGID // extracting leaves that bit
	}
	if it.Type == tree.Symlink || old.NoMode || old.Mode == mode {
		return true
	}
	old, err := d.StatAccess(name)
	return err == nil && old.SharedMode() == mode
}

func (sv *surveyor) sameBytes(d Dir, name string, c objects.Content) (bool, error) {
	fd, err := openat(d.fd, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrPermission) && !sv.BytesOnly { // it can be replaced all the same
		return false, nil
	}
	if err != nil {
		return false, d.failure("open", name, err)
	}
	defer func() { _ = unix.Close(fd) }()
	if !sv.BytesOnly { // the plan has counted it once, for writing
		sv.progress().AddTotal(c.Size)
	}
	local := &comparer{r: &rangeReader{fd: fd, end: c.Size, progress: sv.progress()}}
	err = sv.Vault.Stream(sv.ctx, c, 0, c.Size, objects.Dense(local))
	switch {
	case IsLocal(local.err):
		return false, d.failure("read", name, local.err)
	case errors.Is(err, errDiffers):
		return false, nil
	}
	return err == nil, err
}

func (sv *surveyor) pairDirs(parent Dir, name string, old Info, it *item, at site) (Action, error) {
	d, names, err := sv.enterDir(parent, name, old, &at)
	if err != nil {
		return "", err
	}
	defer d.Close()
	if sv.Extras {
		at.viewRules, err = sv.rulesOf(it, at)
		if err != nil {
			return "", err
		}
	}
	key := func(name string) string {
		if d.disk.Respells {
			return d.disk.Fold(name)
		}
		return name
	}
	wanted := map[string]bool{}
	for i := range it.children {
		wanted[key(it.children[i].name)] = true
	}
	touched := false
	for _, name := range names {
		if !sv.Extras || wanted[key(name)] {
			continue
		}
		if r := sv.condemn(d, name, at.child(name), sv.remove); r != nil {
			sv.extras[it] = append(sv.extras[it], r)
			touched = touched || !r.stays
		}
	}
	at.known = sv.recall(d.Path)
	for i := 0; i < len(it.children) && !sv.stopped(); i++ {
		child := &it.children[i]
		touched = sv.pair(d, child.name, child, at.child(child.name)) || touched
	}
	sameTime := touched || old.HasTime(time.Unix(0, it.Mtime))
	if sv.BytesOnly || at.rel == "" && sv.wholeView || sameTime && parent.hasMode(name, old, it) {
		return "", nil
	}
	return Retouched, nil
}

// enterDir lists a local directory, and adds its ignore file to the site.
func (sv *surveyor) enterDir(parent Dir, name string, info Info, at *site) (d Dir, names []string, err error) {
	if info.ID == sv.home || sv.ofHome[at.rel] {
		return d, nil, ErrHome
	}
	at.depth++
	if at.depth > 4*tree.MaxDepth+1 {
		return d, nil, parent.failure("read", name, unix.ENAMETOOLONG)
	}
	d, err = parent.Sub(name)
	if err != nil {
		return d, nil, err
	}
	names, err = d.Names()
	if err == nil && sv.Extras && d.disk.View != "" && parent.Borders(info) && at.rel != "" {
		err = ErrMount
	}
	if err == nil && sv.Extras {
		at.localRules, err = loadRules(d, place{rel: at.rel, rules: at.localRules})
	}
	if err != nil {
		d.Close()
	}
	return d, names, err
}

// rulesOf adds the ignore file that a directory of the view has.
func (sv *surveyor) rulesOf(dir *item, at site) (*ignore.Rules, error) {
	i, ok := dir.find(ignore.FileName)
	if !ok || dir.children[i].Type != tree.File {
		return at.viewRules, nil
	}
	var text bytes.Buffer
	if err := sv.stream(sv.ctx, &dir.children[i], ignore.MaxFileSize+1, objects.Dense(&text)); err != nil {
		return nil, err
	}
	return at.viewRules.Parse(at.rel, join(at.rel, ignore.FileName), &text)
}
