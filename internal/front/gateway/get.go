package gateway

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// tailSize is how much of a download waits until all of it is verified.
const tailSize = 16 << 10

func (q *request) get() error {
	err := q.getAt("")
	if err == nil || q.w.started || fault.KindOf(err) != fault.Precondition {
		return err
	}
	// The file was written between the look at it and the read.
	moment, err := q.files.Hold(q.Context())
	if err != nil {
		return err
	}
	return q.getAt(moment)
}

func (q *request) getAt(moment share.Moment) error {
	e, err := share.Stat(q.Context(), q.files, share.Query{At: moment, Path: q.path, Follow: true})
	if err != nil {
		return err
	}
	if e.Type == share.Dir {
		return q.index()
	}
	if q.path != root && strings.HasSuffix(q.URL.Path, "/") {
		return refuse(http.StatusNotFound, "%s is not a directory", q.path)
	}
	d := q.planDownload(e)
	if d.left == 0 {
		return d.End()
	}
	part := share.Part{Path: q.path, Version: e.Version, Offset: d.offset, Length: d.left}
	return q.files.Read(q.Context(), moment, []share.Part{part}, d)
}

// planDownload has net/http weigh the range and the conditions, as it would for HEAD.
func (q *request) planDownload(e share.Entry) *download {
	name := baseName(q.path)
	if q.path == root {
		name = q.info.Name
	}
	mediaType, shown := typeOf(name)
	answer := &recorder{header: http.Header{
		"Etag":                {etagOf(e.Version)},
		"Content-Type":        {mediaType},
		"Content-Disposition": {dispositionOf(name, shown)},
	}}
	head := &http.Request{Method: http.MethodHead, Header: q.Header}
	// Several ranges get the whole file, so that a small request cannot ask for much work.
	if ranges := q.Header.Get("Range"); strings.Contains(ranges, ",") || !strings.HasPrefix(ranges, "bytes=") {
		head.Header.Del("Range")
	}
	position := io.NewSectionReader(nil, 0, e.Size)
	http.ServeContent(answer, head, "", e.ModTime(), position)
	d := &download{to: q.w, header: answer.header, status: answer.status, tail: answer.body.Bytes()}
	d.offset, _ = position.Seek(0, io.SeekCurrent)                       // this cannot fail
	d.left, _ = strconv.ParseInt(d.header.Get("Content-Length"), 10, 64) // an answer without the file has none
	if d.status != http.StatusOK && d.status != http.StatusPartialContent {
		d.header.Del("Content-Disposition")
	}
	if q.Method == http.MethodHead {
		d.left = 0
	}
	return d
}

// download is the [share.Sink] of a GET. It sends the status with the first bytes, so that
// an early failure gets its own, and the last bytes only when the read has succeeded.
type download struct {
	to           *response
	header       http.Header
	status       int
	offset, left int64
	tail         []byte
}

func (d *download) Begin(share.Entry, int64) error { return nil }
func (d *download) Fail(err error) error           { return err }

func (d *download) Write(p []byte) (int, error) {
	now := p[:min(int64(len(p)), max(0, d.left-tailSize))]
	d.tail = append(d.tail, p[len(now):]...)
	d.left -= int64(len(p))
	if d.left < 0 {
		return 0, fault.Failure.Errorf("the file is longer than its entry says")
	}
	if len(now) == 0 {
		return len(p), nil
	}
	return len(p), d.send(now)
}

func (d *download) End() error {
	if d.left != 0 {
		return fault.Failure.Errorf("the file is shorter than its entry says")
	}
	return d.send(d.tail)
}

func (d *download) send(p []byte) error {
	if !d.to.started {
		maps.Copy(d.to.Header(), d.header)
		d.to.WriteHeader(d.status)
	}
	_, err := d.to.Write(p)
	return err
}
