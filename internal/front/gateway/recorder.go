package gateway

import (
	"bytes"
	"maps"
	"net/http"
)

// recorder keeps the short answer of another handler, so that it can be amended or dropped.
type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (r *recorder) Header() http.Header         { return r.header }
func (r *recorder) WriteHeader(status int)      { r.status = status }
func (r *recorder) Write(p []byte) (int, error) { return r.body.Write(p) }

func (r *recorder) sendTo(w http.ResponseWriter) error {
	maps.Copy(w.Header(), r.header)
	w.WriteHeader(max(r.status, http.StatusOK))
	_, err := w.Write(r.body.Bytes())
	return err
}
