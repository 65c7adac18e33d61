package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/share"
	"golang.org/x/net/webdav"
)

const finiteDepthXML = `<?xml version="1.0" encoding="utf-8"?>
<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>
`

// forDAV returns the request as package webdav gets it: with its body read, and a path
// that the gateway has checked.
func (q *request) forDAV(path string) (*http.Request, error) {
	text, err := io.ReadAll(q.body)
	if err != nil {
		return nil, err
	}
	r := q.WithContext(q.Context())
	r.URL = &url.URL{Path: path}
	r.Body = io.NopCloser(bytes.NewReader(text))
	return r, nil
}

// serveDAV returns the error behind the answer that it wrote, if there was one.
func serveDAV(w http.ResponseWriter, r *http.Request, files webdav.FileSystem, locks webdav.LockSystem) (err error) {
	h := webdav.Handler{FileSystem: files, LockSystem: locks, Logger: func(_ *http.Request, cause error) { err = cause }}
	h.ServeHTTP(w, r)
	return err
}

func (q *request) propfind() error {
	var depth share.Depth
	switch {
	case q.wholeTree():
		depth = share.All
		q.Header.Del("Depth")
	case q.Header.Get("Depth") == "1":
		depth = share.Children
	case q.Header.Get("Depth") != "0":
		return refuse(http.StatusBadRequest, "Depth is 0, 1 or infinity")
	}
	asked, err := parsePath(q.URL)
	if err != nil {
		return err
	}
	r, err := q.forDAV(string(asked))
	if err != nil {
		return err
	}
	err = q.list(depth, func(entries []share.Entry) error {
		files, err := q.listingOf(entries)
		if err != nil {
			return err
		}
		// A listing cannot fail, so an error is a bad body, which is answered, or a lost client.
		_ = serveDAV(q.w, r, files, pathLocks{q.locks, q.path})
		return nil
	})
	if errors.Is(err, errDeepTree) {
		q.w.Header().Set("Content-Type", "application/xml; charset=utf-8")
		q.w.WriteHeader(http.StatusForbidden)
		_, err = io.WriteString(q.w, finiteDepthXML)
	}
	return err
}

// proppatch has package webdav refuse each property: a view has no place for them.
func (q *request) proppatch() error {
	e, g, err := q.source()
	if err != nil {
		return err
	}
	if err := q.locks.check(g.tokens, touch{path: q.path}); err != nil {
		return err
	}
	r, err := q.forDAV(q.URL.Path)
	if err != nil {
		return err
	}
	r.Header.Del("If")
	_ = serveDAV(q.w, r, single(r.URL.Path, e), webdav.NewMemLS()) // it has answered with the error
	return nil
}

func (q *request) lock() error {
	// Package webdav puts the path into its answer as it is.
	r, err := q.forDAV(escapePath(q.path))
	if err != nil {
		return err
	}
	r.Header.Set("Timeout", fmt.Sprintf("Second-%d", parseTimeout(q.Header.Get("Timeout"))/time.Second))
	e, err := q.current(q.path, true)
	if err != nil {
		return err
	}
	g, err := q.conditions(e)
	if err != nil {
		return err
	}
	locks := pathLocks{q.locks, q.path}
	answer := &recorder{header: http.Header{}}
	err = serveDAV(answer, r, single(r.URL.Path, e), locks)
	if answer.status == http.StatusInternalServerError {
		return err
	}
	token, _, granted := cutBracketed(answer.header.Get("Lock-Token"))
	if granted && e.Version == share.Absent {
		// A lock on a free name makes an empty file, but never empties one that came meanwhile.
		g.tokens = append(g.tokens, lockToken(token))
		_, err := q.apply(g, []touch{{q.path, true}}, share.Step{Op: share.Put, Path: q.path, IfVersion: share.Absent})
		if err != nil {
			_ = locks.Unlock(time.Now(), token) // it may have lapsed
			return inParent(err)
		}
		answer.status = http.StatusCreated
	}
	return answer.sendTo(q.w)
}

// parseTimeout returns how long a lock lasts whose client asked for this.
func parseTimeout(header string) time.Duration {
	first, _, _ := strings.Cut(header, ",")
	seconds, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(first), "Second-"), 10, 32)
	if err != nil {
		return maxLockTime
	}
	return min(maxLockTime, time.Duration(max(seconds, 1))*time.Second)
}

func (q *request) unlock() error {
	_ = serveDAV(q.w, q.Request, listing{}, pathLocks{q.locks, q.path}) // it has answered with the error
	return nil
}
