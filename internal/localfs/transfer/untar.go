package transfer

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/archive"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// The names of a tar are all held in memory, and compression makes them cheap to send.
const (
	maxTarNames     = 1_000_000
	maxTarNameBytes = 256 << 20
	maxLinkHops     = 40
)

// member is an item of a tar that is still being read.
type member struct {
	item
	parent *member
	below  map[string]*member
}

type unpacker struct {
	*Session
	ScanOptions
	ctx  context.Context
	root *member
	// pass, if set, takes each entry in place of the store.
	pass func(archive.Entry, io.Reader) error

	names, nameBytes int
}

// ScanTar is [Session.Scan] for the directory that a tar describes.
func (s *Session) ScanTar(ctx context.Context, r io.Reader, opts ScanOptions) (*Source, error) {
	u := &unpacker{Session: s, ScanOptions: opts, ctx: ctx, root: impliedDir()}
	if err := archive.Read(ctx, countingReader{r, s.progress()}, u.add); err != nil {
		return nil, err
	}
	if err := u.finish(u.root); err != nil {
		return nil, err
	}
	return &Source{root: u.root.item, exclude: opts.Exclude, session: s, base: opts.Base, fromTar: true}, nil
}

// StreamTar checks a tar as [Session.ScanTar] does, and passes on each entry that is not
// excluded. Only if it returns nil may any of them be kept.
func (s *Session) StreamTar(ctx context.Context, r io.Reader, opts ScanOptions, pass func(archive.Entry, io.Reader) error) error {
	u := &unpacker{Session: s, ScanOptions: opts, ctx: ctx, root: impliedDir(), pass: pass}
	if err := archive.Read(ctx, countingReader{r, s.progress()}, u.add); err != nil {
		return err
	}
	return u.finish(u.root)
}

func impliedDir() *member {
	return &member{item: item{Info: Info{Type: tree.Dir}, extra: &extra{}, implied: true}}
}

func (m *member) path() string {
	var names []string
	for ; m.parent != nil; m = m.parent {
		names = append(names, m.name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

func (u *unpacker) add(e archive.Entry, body io.Reader) error {
	if e.Name != "" && u.ScanOptions.Exclude.MatchPath(e.Name, e.Type == tree.Dir) {
		return nil
	}
	m, err := u.reach(e)
	if err != nil {
		return err
	}
	if e.Type != tree.Dir && len(m.below) > 0 {
		return archive.Refusal(e.Name, "would replace a directory of the same tar")
	}
	mtime := nanos(unix.Timespec{Sec: e.Mtime.Unix(), Nsec: int64(e.Mtime.Nanosecond())})
	it := item{Info: Info{Type: e.Type, Size: e.Size, Mode: e.Mode, Mtime: mtime}}
	switch {
	case e.SameAs != "":
		it, err = u.linkTo(e)
	case e.Type == tree.File && u.pass != nil:
	case e.Type == tree.File:
		it.content, err = u.storeBody(e, body)
	case e.Type == 0:
		it.skipped = true
		u.skip(e.Name, ErrSpecial)
	default:
		it.extra = &extra{target: e.Target}
	}
	it.name = m.name
	m.item = it // of two entries with one name, the later counts
	if err == nil && u.pass != nil {
		e.Type = it.Type // a hard link has that of its first name
		e.Mtime = time.Unix(0, it.Mtime)
		err = u.pass(e, body)
	}
	return err
}

// reach returns the member with the name of e, and makes it and its parents if need be.
func (u *unpacker) reach(e archive.Entry) (*member, error) {
	m := u.root
	u.names++
	u.nameBytes += len(e.Name) + len(e.Target)
	names := strings.FieldsFunc(e.Name, func(r rune) bool { return r == '/' })
	if u.Target.Depth()+len(names) > tree.MaxDepth {
		return nil, archive.Refusal(e.Name, "is nested too deep")
	}
	for i, name := range names {
		if m.Type != tree.Dir {
			return nil, archive.Refusal(e.Name, "lies under a symlink or file of the same tar")
		}
		if m.below == nil {
			m.below = map[string]*member{}
		}
		if m.below[name] == nil {
			child := impliedDir()
			child.name = name
			child.parent = m
			m.below[name] = child
			if i < len(names)-1 {
				u.names++
			}
		}
		m = m.below[name]
	}
	if u.names > maxTarNames || u.nameBytes > maxTarNameBytes {
		return nil, fault.Usage.Errorf("the tar has more than 1,000,000 entries, or more than 256 MiB of names").
			WithHint("unpack it, and put the directory")
	}
	return m, nil
}

func (u *unpacker) linkTo(e archive.Entry) (item, error) {
	first := u.root
	for name := range strings.SplitSeq(e.SameAs, "/") {
		first = first.below[name]
		if first == nil {
			break
		}
	}
	if first == nil || first.Type == tree.Dir {
		return item{}, archive.Refusal(e.Name, "is a hard link to a file that is excluded, or does not come before it in the tar")
	}
	if first.Type == tree.File && first.extra == nil {
		first.extra = &extra{links: &links{}}
	}
	return first.item, nil
}

func (u *unpacker) storeBody(e archive.Entry, body io.Reader) (objects.Content, error) {
	var previous objects.Content
	if old, _ := u.Base.Lookup(u.Target.Join(e.Name)); old.Type == tree.File { // it only saves work
		previous, _ = fold.Plain(old)
	}
	if !u.DryRun {
		u.Vault.Learn(previous)
		w := u.Vault.NewWriter(u.ctx)
		_, _ = w.ReadFrom(body) // kept for Close
		return w.Close()
	}
	if e.Size == previous.Size {
		err := u.Vault.Stream(u.ctx, previous, 0, e.Size, objects.Dense(&comparer{r: body}))
		if !errors.Is(err, errDiffers) {
			return previous, err
		}
	}
	return objects.Content{Size: e.Size}, nil
}

// finish fills in the children of directories. Only now can it be told where symlinks lead.
func (u *unpacker) finish(m *member) error {
	if m.Type == tree.Symlink {
		hops := 0
		if _, inside := u.follow(m, &hops); !inside {
			return archive.Refusal(m.path(), "is a symlink that leads out of "+string(u.Target))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.below)) {
		child := m.below[name]
		if err := u.finish(child); err != nil {
			return err
		}
		m.children = append(m.children, child.item)
	}
	return u.ctx.Err()
}

// follow returns where a symlink leads, by way of the tar's other symlinks. That is nil
// for a loop.
func (u *unpacker) follow(link *member, hops *int) (at *member, inside bool) {
	*hops++
	if *hops > maxLinkHops {
		return nil, true
	}
	at, target := link.parent, link.target
	if strings.HasPrefix(target, "/") { // which starts at the root of the view
		at = u.root
		target, inside = strings.CutPrefix(target+"/", strings.TrimSuffix(string(u.Target), "/")+"/")
		if !inside {
			return nil, false
		}
	}
	for name := range strings.SplitSeq(target, "/") {
		switch next := at.below[name]; {
		case name == "" || name == ".":
		case name == ".." && at.parent == nil:
			return nil, false
		case name == "..":
			at = at.parent
		case next == nil:
			at = &member{parent: at}
		case next.Type == tree.Symlink:
			at, inside = u.follow(next, hops)
			if at == nil {
				return nil, inside
			}
		default:
			at = next
		}
	}
	return at, true
}
