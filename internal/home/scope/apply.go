package scope

import (
	"context"
	"errors"
	"io"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// maxMessage bounds what a stranger adds to the message of a record.
const maxMessage = 1 << 10

// step is a [share.Step] whose paths are checked and whose data is stored.
type step struct {
	share.Step
	path, to tree.Path
	content  objects.Content
}

func (sc *scope) checkWritable() error {
	if sc.confined && sc.Quota == nil {
		return plain{fault.Denied.Errorf("the link only allows reading: %w", syscall.EROFS).
			WithHint("its issuer can make one that allows changes, with `ivy link new --write`")}
	}
	return sc.view.CheckWritable()
}

func (sc *scope) Apply(ctx context.Context, c share.Change, next func() (share.Step, error)) (share.Applied, error) {
	if err := sc.checkWritable(); err != nil {
		return share.Applied{}, sc.screen("/", err)
	}
	message, err := sc.message(c.Message)
	if err != nil {
		return share.Applied{}, err
	}
	change := sc.view.NewChange(home.WriteOptions{Message: message, Timeout: sc.timeout, OwnBase: true})
	defer change.Close()
	ed := &editor{scope: sc, ctx: ctx, strict: c.Strict, claim: claim{quota: sc.Quota}, at: "/"}
	var spent Usage
	defer func() { ed.claim.settle(spent) }()

	err = ed.receive(change.Vault(ctx), next)
	if mounts := sc.set.Mounts; mounts != nil {
		mounts.Announce(ctx)
		defer mounts.Show()
	}
	if err == nil {
		change.Claims, err = ed.claims()
	}
	var written home.Written
	if err == nil && c.DryRun {
		err = change.Try(ctx, ed.edit)
	} else if err == nil {
		written, err = change.Commit(ctx, ed.edit)
	}
	applied := share.Applied{Outcomes: ed.outcomes, Warnings: ed.disputed.Warnings()}
	if !written.Tip.Record.IsZero() {
		applied.Record = written.Tip.Record.String()
		spent = ed.spent
		ed.readVersions()
	}
	if err != nil {
		return share.Applied{}, sc.screen(ed.at, err)
	}
	if !sc.confined { // these name members
		applied.Warnings = append(applied.Warnings, written.Warnings...)
	}
	return applied, nil
}

func (sc *scope) message(given string) (string, error) {
	switch {
	case !sc.confined:
		return given, nil
	case len(given) > maxMessage:
		return "", fault.Usage.Errorf("a message through a link has at most %d bytes", maxMessage)
	case given == "":
		return "through the link " + sc.Name, nil
	}
	return "through the link " + sc.Name + ": " + given, nil
}

// receive takes all steps and stores their data, before the view is locked.
func (ed *editor) receive(vault *objects.Vault, next func() (share.Step, error)) error {
	for {
		given, err := next()
		if err == io.EOF { //nolint:errorlint // a stream that was cut off may wrap it
			return ed.ctx.Err()
		}
		if err != nil {
			return plain{err}
		}
		if len(ed.steps) == share.MaxSteps {
			return tooManySteps()
		}
		st, err := ed.check(given)
		if err != nil {
			return err
		}
		if st.Data != nil && (st.Op == share.Put || st.Op == share.Append) {
			st.content, err = ed.store(vault, st.Data)
			if err != nil {
				return err
			}
		}
		st.Data = nil
		ed.steps = append(ed.steps, st)
	}
}

func tooManySteps() error {
	return plain{fault.Usage.Errorf("one change has at most %d paths", share.MaxSteps)}
}

func (ed *editor) check(given share.Step) (st step, err error) {
	st.Step = given
	st.path, err = parse(given.Path)
	if err == nil && (st.Op == share.Move || st.Op == share.Copy) {
		st.to, err = parse(given.To)
	}
	if err != nil {
		return st, err
	}
	ed.at = st.path
	if st.Mode != nil && *st.Mode > 0o7777 {
		return st, plain{fault.Usage.Errorf("%s: %o is not a mode", st.path, *st.Mode)}
	}
	names := len(st.Op) + len(st.Path) + len(st.To) + len(st.Target) + len(st.IfVersion) + len(st.ToVersion)
	return st, ed.claim.take(cost{names: int64(stepOverhead + names)})
}

func (ed *editor) store(vault *objects.Vault, data io.Reader) (objects.Content, error) {
	w := vault.NewWriter(ed.ctx)
	_, err := io.Copy(w, &meteredReader{data: data, claim: &ed.claim})
	content, closeErr := w.Close()
	if err != nil {
		return content, err
	}
	return content, closeErr
}

// meteredReader fails as soon as the data is past the quota.
type meteredReader struct {
	data  io.Reader
	claim *claim
}

func (m *meteredReader) Read(p []byte) (int, error) {
	n, err := m.data.Read(p)
	if refusal := m.claim.take(cost{Usage: Usage{Bytes: int64(n)}}); refusal != nil {
		return 0, refusal
	}
	m.claim.stored += int64(n)
	switch {
	case err == nil || err == io.EOF: // only the bare one is a clean end
		return n, err
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF): // which a chunker would take for one
		return n, plain{home.ErrInterrupted}
	}
	return n, plain{err}
}

// claims returns the paths in the view whose absence or version the change depends on.
func (ed *editor) claims() (paths []tree.Path, err error) {
	s, err := ed.view.Known(ed.ctx)
	if err != nil {
		return nil, err
	}
	add := func(p tree.Path, follow bool) {
		if at, err := (walker{scope: ed.scope, state: s}).locate(p, follow); err == nil {
			paths = append(paths, ed.real(at.path))
		} else if ed.Type == tree.Dir && fault.IsAbsent(err) && !errors.Is(err, errLeadsOut) {
			paths = append(paths, ed.real(p))
		}
	}
	for _, st := range ed.steps {
		if st.IfVersion != "" || st.Op == share.Mkdir && st.exclusive() {
			add(st.path, st.follows())
		}
		if st.ToVersion != "" && st.to != "" {
			add(st.to, false)
		}
	}
	return paths, nil
}
