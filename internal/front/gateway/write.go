package gateway

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// apply makes the one change of a request, and returns the outcome of its last step.
func (q *request) apply(g guard, touches []touch, steps ...share.Step) (share.Outcome, error) {
	if err := q.locks.check(g.tokens, touches...); err != nil {
		return share.Outcome{}, err
	}
	source := share.Steps(append(g.expects, steps...)...)
	committing := false
	defer func() {
		if committing {
			q.locks.granting.RUnlock()
		}
	}()
	applied, err := q.files.Apply(q.Context(), share.Change{}, func() (share.Step, error) {
		step, end := source()
		if end == nil || committing {
			return step, end
		}
		if err := q.body.failure(); err != nil {
			return step, err
		}
		// A lock may have been granted while the body came in.
		q.locks.granting.RLock()
		committing = true
		if err := q.locks.check(g.tokens, touches...); err != nil {
			return step, err
		}
		return step, io.EOF
	})
	if err != nil {
		return share.Outcome{}, cmp.Or(q.body.failure(), err)
	}
	for _, warning := range applied.Warnings {
		q.w.Header().Add("Ivy-Warning", printable(warning))
	}
	return applied.Outcomes[len(applied.Outcomes)-1], nil
}

// stored answers a request that has made or replaced something.
func (q *request) stored(created bool) error {
	if created {
		q.w.WriteHeader(http.StatusCreated)
	} else {
		q.w.WriteHeader(http.StatusNoContent)
	}
	return nil
}

func (q *request) put() error {
	if err := q.checkUpload(); err != nil {
		return err
	}
	mtime, err := parseMtime(q.Header.Get("X-OC-Mtime"))
	if err != nil {
		return err
	}
	e, err := q.current(q.path, true)
	if err != nil {
		return err
	}
	if e.Type == share.Dir || (q.path != root && strings.HasSuffix(q.URL.Path, "/")) {
		return refuse(http.StatusMethodNotAllowed, "PUT takes the path of a file, not of a directory")
	}
	g, err := q.conditions(e)
	if err != nil {
		return err
	}
	created := e.Version == share.Absent
	step := share.Step{Op: share.Put, Path: q.path, IfVersion: g.version, Mtime: mtime, Data: q.body}
	outcome, err := q.apply(g, []touch{{q.path, created}}, step)
	if err != nil {
		return inParent(err)
	}
	if outcome.Version != "" {
		q.w.Header().Set("ETag", etagOf(outcome.Version))
	}
	if mtime != nil {
		q.w.Header().Set("X-OC-Mtime", "accepted")
	}
	return q.stored(outcome.Action == share.Added)
}

// checkUpload refuses a body that would be stored as something that its sender did not mean.
func (q *request) checkUpload() error {
	encoding := q.Header.Get("Content-Encoding")
	switch {
	case len(q.Header.Values("Content-Range")) > 0:
		return refuse(http.StatusBadRequest, "PUT takes a whole file, and no Content-Range")
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		return refuse(http.StatusUnsupportedMediaType, "PUT takes no Content-Encoding")
	case q.ContentLength == 0 && q.Header.Get("Content-Length") == "":
		return refuse(http.StatusLengthRequired, "PUT needs a Content-Length, or a chunked body")
	}
	return nil
}

// parseMtime reads seconds since 1970, and returns nanoseconds, or nil for an empty text.
func parseMtime(text string) (*int64, error) {
	if text == "" {
		return nil, nil
	}
	_, notNumber := strconv.ParseFloat(text, 64)
	since, err := time.ParseDuration(text + "s")
	if notNumber != nil || err != nil {
		return nil, refuse(http.StatusBadRequest, "X-OC-Mtime takes seconds since 1970, within the years 1678 to 2261")
	}
	return new(since.Nanoseconds()), nil
}

func (q *request) mkcol() error {
	if _, err := io.ReadFull(q.body, make([]byte, 1)); !errors.Is(err, io.EOF) {
		return refuse(http.StatusUnsupportedMediaType, "MKCOL takes no body")
	}
	e, err := q.current(q.path, false)
	if err != nil {
		return err
	}
	errExists := refuse(http.StatusMethodNotAllowed, "%s exists", q.path)
	if e.Version != share.Absent {
		return errExists
	}
	g, err := q.conditions(e)
	if err != nil {
		return err
	}
	_, err = q.apply(g, []touch{{q.path, true}}, share.Step{Op: share.Mkdir, Path: q.path})
	if errors.Is(err, syscall.EEXIST) {
		return errExists
	}
	if err != nil {
		return inParent(err)
	}
	return q.stored(true)
}

// source returns the entry that a request removes, moves or copies, if its conditions hold.
func (q *request) source() (share.Entry, guard, error) {
	e, err := q.current(q.path, false)
	if err != nil {
		return e, guard{}, err
	}
	g, err := q.conditions(e)
	if err == nil && e.Version == share.Absent {
		err = fault.Missing.Errorf("%s does not exist", q.path)
	}
	return e, g, err
}

func (q *request) remove() error {
	if q.path == root {
		return refuse(http.StatusForbidden, "the root of a link cannot be removed")
	}
	e, g, err := q.source()
	if err != nil {
		return err
	}
	if e.Type == share.Dir && !q.wholeTree() {
		return refuse(http.StatusBadRequest, "DELETE removes a whole tree, and takes no Depth but infinity")
	}
	step := share.Step{Op: share.Remove, Path: q.path, IfVersion: g.version, Recursive: e.Type == share.Dir}
	if _, err := q.apply(g, []touch{{q.path, true}}, step); err != nil {
		return err
	}
	q.locks.drop(q.path)
	return q.stored(false)
}

func (q *request) wholeTree() bool {
	depth := q.Header.Get("Depth")
	return depth == "" || strings.EqualFold(depth, "infinity")
}
