package gateway

import (
	"net/http"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// guard is what must still hold when a request's change is made. Conditions are weighed
// against the version that a path has now, and the change then insists on that version.
type guard struct {
	// version is for the path of the request, and expects are for others.
	version share.Version
	expects []share.Step
	// tokens are those of the locks that the client says it holds.
	tokens []lockToken
}

// current returns the entry at p, whose version is [share.Absent] if there is none.
func (q *request) current(p share.Path, follow bool) (share.Entry, error) {
	e, err := share.Stat(q.Context(), q.files, share.Query{Path: p, Follow: follow})
	if fault.IsAbsent(err) {
		return share.Entry{Version: share.Absent}, nil
	}
	return e, err
}

// conditions weighs those of the request against e, which is at its path.
func (q *request) conditions(e share.Entry) (g guard, err error) {
	exists := e.Version != share.Absent
	etag := etagOf(e.Version)
	for _, name := range []string{"If-Match", "If-None-Match"} {
		values := q.Header.Values(name)
		if len(values) == 0 {
			continue
		}
		tags, err := parseETags(strings.Join(values, ","))
		if err != nil {
			return g, err
		}
		wanted := name == "If-Match"
		matches := exists && slices.ContainsFunc(tags, func(tag string) bool {
			return tag == "*" || tag == etag || (!wanted && tag == "W/"+etag)
		})
		if matches != wanted {
			return g, errChanged
		}
		g.version = e.Version
	}
	since, err := http.ParseTime(q.Header.Get("If-Unmodified-Since"))
	if err == nil && exists && q.Header.Get("If-Match") == "" {
		if e.ModTime().Unix() > since.Unix() {
			return g, errChanged
		}
		g.version = e.Version
	}
	err = q.weighIf(e, &g)
	return g, err
}

// weighIf adds the If header to g, or fails if none of its lists holds.
func (q *request) weighIf(e share.Entry, g *guard) error {
	values := q.Header.Values("If")
	if len(values) == 0 {
		return nil
	}
	lists, err := parseIf(strings.Join(values, " "))
	if err != nil {
		return err
	}
	for _, list := range lists {
		for _, term := range list.terms {
			if term.token != "" && !term.not {
				g.tokens = append(g.tokens, term.token)
			}
		}
	}
	for _, list := range lists {
		holds, err := q.weighList(list, e, g)
		if holds || err != nil {
			return err
		}
	}
	return errChanged
}

func (q *request) weighList(list ifList, e share.Entry, g *guard) (holds bool, err error) {
	p := q.path
	if list.resource != "" {
		p, err = q.reference(list.resource)
		if err != nil {
			return false, err
		}
	}
	hasTag := slices.ContainsFunc(list.terms, func(t ifTerm) bool { return t.etag != "" })
	if hasTag && p != q.path {
		e, err = q.current(p, true)
		if err != nil {
			return false, err
		}
	}
	for _, term := range list.terms {
		matches := e.Version != share.Absent && term.etag == etagOf(e.Version)
		if term.token != "" {
			matches = q.locks.protects(term.token, p)
		}
		if matches == term.not {
			return false, nil
		}
	}
	switch {
	case hasTag && p == q.path:
		g.version = e.Version
	case hasTag:
		g.expects = append(g.expects, share.Step{Op: share.Expect, Path: p, IfVersion: e.Version})
	}
	return true, nil
}
