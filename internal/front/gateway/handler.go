package gateway

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/token"
	"golang.org/x/time/rate"
)

const (
	readMethods = "OPTIONS, GET, HEAD, PROPFIND"
	allMethods  = readMethods + ", PUT, DELETE, MKCOL, COPY, MOVE, PROPPATCH, LOCK, UNLOCK"

	// contentPolicy gives whatever a browser shows an origin of its own, and lets it run and load nothing.
	contentPolicy = "sandbox allow-downloads; default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

// handler admits requests, and passes each to its method.
type handler struct {
	open      Opener
	log       *slog.Logger
	holders   holders
	refusals  *rate.Limiter
	origins   *http.CrossOriginProtection
	largeList chan struct{}
}

func newHandler(open Opener, log *slog.Logger) *handler {
	return &handler{
		open: open, log: log,
		holders:   holders{byLink: map[token.Hash]*holder{}},
		refusals:  rate.NewLimiter(refusalRate, refusalRate),
		origins:   http.NewCrossOriginProtection(),
		largeList: make(chan struct{}, maxLargeListings),
	}
}

// request is one that has a good link.
type request struct {
	*http.Request
	w       *response
	body    *body
	handler *handler
	files   share.Files
	info    share.Info
	locks   *lockTable
	// path is in files. It is the URL's, unless the link is for one file.
	path share.Path
}

func (h *handler) ServeHTTP(to http.ResponseWriter, r *http.Request) {
	w := &response{ResponseWriter: to, control: http.NewResponseController(to)}
	header := w.Header()
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "private, no-cache")
	if err := h.answer(w, r); err != nil {
		h.fail(w, r, err)
	}
}

func (h *handler) answer(w *response, r *http.Request) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			h.log.Error("a request to the gateway panicked", "cause", token.Redact(fmt.Sprint(cause)), "stack", string(debug.Stack()))
			err = refuse(http.StatusInternalServerError, "the gateway failed; its log says why")
		}
	}()
	// A browser adds the password that it remembers to a request from any site.
	if h.origins.Check(r) != nil {
		return refuse(http.StatusForbidden, "a page of another origin may not send this request")
	}
	key, files, err := h.authenticate(r)
	if err != nil {
		return err
	}
	holder, leave, err := h.holders.admit(r.Context(), key)
	if err != nil {
		return err
	}
	defer leave()
	q := &request{Request: r, w: w, handler: h, files: files, locks: &holder.locks}
	q.info, err = files.Info(r.Context())
	if err != nil {
		return err
	}
	if r.Method == http.MethodOptions {
		return q.options()
	}
	q.path, err = q.locate(r.URL)
	if err != nil {
		return err
	}
	return q.dispatch()
}

func (h *handler) authenticate(r *http.Request) (key token.Hash, files share.Files, err error) {
	text := credential(r)
	if text == "" {
		return key, nil, refuse(http.StatusUnauthorized, "give a link, as `Authorization: Bearer LINK` or as the password")
	}
	link, err := token.Parse(text)
	if err == nil {
		files, err = h.open(r.Context(), link)
		if err == nil || fault.KindOf(err) != fault.Denied {
			return link.Secret.Hash(), files, err
		}
	}
	if !h.refusals.Allow() {
		return key, nil, refuse(http.StatusTooManyRequests, "too many requests with a wrong link")
	}
	return key, nil, refuse(http.StatusUnauthorized, "this is no link of this home, or it has lapsed or was removed")
}

func credential(r *http.Request) string {
	if _, password, ok := r.BasicAuth(); ok {
		return password
	}
	scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(scheme, "Bearer") {
		return text
	}
	return ""
}

func (q *request) dispatch() error {
	var method func() error
	writes := true
	limit := int64(maxXML)
	switch q.Method {
	case http.MethodGet, http.MethodHead:
		method, writes = q.get, false
	case "PROPFIND":
		method, writes = q.propfind, false
	case http.MethodPut:
		method, limit = q.put, maxUpload
	case http.MethodDelete:
		method = q.remove
	case "MKCOL":
		method = q.mkcol
	case "COPY", "MOVE":
		method = q.copyOrMove
	case "PROPPATCH":
		method = q.proppatch
	case "LOCK":
		method = q.lock
	case "UNLOCK":
		method = q.unlock
	default:
		return refuse(http.StatusMethodNotAllowed, "the gateway has no such method")
	}
	if writes && !q.info.Writable {
		return refuse(http.StatusForbidden, "this link is read-only")
	}
	if q.ContentLength > limit {
		return bodyRefusal(&http.MaxBytesError{Limit: limit})
	}
	q.body = &body{from: q.Body, control: q.w.control, stall: stallTimeout}
	if q.Body == http.NoBody {
		q.body.err = io.EOF // a deadline would now end the request, not a read
	} else {
		q.body.from = http.MaxBytesReader(q.w.ResponseWriter, q.Body, limit)
	}
	return method()
}

func (q *request) options() error {
	// A client that finds no locks mounts read-only.
	methods, classes := readMethods, "1"
	if q.info.Writable {
		methods, classes = allMethods, "1, 2"
	}
	q.w.Header().Set("Allow", methods)
	q.w.Header().Set("DAV", classes)
	q.w.Header().Set("MS-Author-Via", "DAV")
	q.w.WriteHeader(http.StatusOK)
	return nil
}

// fail reports an error. Once an answer has begun, only a broken connection can do that.
func (h *handler) fail(w *response, r *http.Request, err error) {
	status, text := statusOf(err), token.Redact(err.Error())
	clientLeft := r.Context().Err() != nil
	if status == http.StatusInternalServerError && !clientLeft {
		h.log.Warn("a request to the gateway failed", "error", text)
	}
	if w.started {
		panic(http.ErrAbortHandler)
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Basic realm="Ivy: the password is a link", charset="UTF-8"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	case http.StatusMethodNotAllowed:
		w.Header().Set("Allow", allMethods)
	}
	http.Error(w, printable(text), status)
}
