package gateway

import (
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"
	"strings"
	"time"

	"example.org/ivy/internal/share"
)

var indexPage = template.Must(template.New("").Funcs(template.FuncMap{"printable": printable}).Parse(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>Index of {{printable .Path}}</title>
<h1>Index of {{printable .Path}}</h1>
<table cellpadding="4">
<tr><th align="left">Name<th align="right">Bytes<th align="left">Modified (UTC)
{{if ne .Path "/"}}<tr><td><a href="../">../</a><td><td>
{{end}}{{range .Entries}}<tr><td><a href="{{.Href}}">{{printable .Name}}{{if eq .Type "dir"}}/{{end}}</a>
{{- with .Target}} → {{printable .}}{{end -}}
<td align="right">{{if eq .Type "file"}}{{.Size}}{{end}}<td>{{.Mtime.Format "2006-01-02 15:04"}}
{{end}}</table>
</html>
`))

type indexEntry struct {
	Name string `json:"name"`
	// Href is relative to the directory, and exact also for a name that is not text.
	Href    string        `json:"href"`
	Type    share.Type    `json:"type"`
	Size    int64         `json:"size"`
	Mode    string        `json:"mode"`
	Mtime   time.Time     `json:"mtime"`
	Version share.Version `json:"version,omitempty"`
	Target  string        `json:"target,omitempty"`
}

func indexEntryOf(e share.Entry) indexEntry {
	name := baseName(e.Path)
	href := escapeName(name)
	if e.Type == share.Dir {
		href += "/"
	}
	return indexEntry{name, href, e.Type, e.Size, fmt.Sprintf("%04o", e.Mode), e.ModTime().UTC(), e.Version, e.Target}
}

func (q *request) wantsJSON() bool {
	accept := q.Header.Get("Accept")
	asks := strings.Contains(accept, "application/json") && !strings.Contains(accept, "text/html")
	return asks || q.URL.Query().Get("format") == "json"
}

func (q *request) index() error {
	header := q.w.Header()
	header.Set("Vary", "Accept")
	if !q.wantsJSON() && q.path != root && !strings.HasSuffix(q.URL.Path, "/") {
		// A relative address cannot lead to another host, whatever the path was.
		header.Set("Location", "./"+escapeName(baseName(q.path))+"/")
		q.w.WriteHeader(http.StatusFound)
		return nil
	}
	return q.list(share.Children, func(entries []share.Entry) error {
		shown := make([]indexEntry, 0, len(entries))
		for _, e := range entries[1:] {
			shown = append(shown, indexEntryOf(e))
		}
		if q.wantsJSON() {
			header.Set("Content-Type", "application/json")
			return json.NewEncoder(q.w).Encode(shown)
		}
		header.Set("Content-Type", "text/html; charset=utf-8")
		return indexPage.Execute(q.w, struct {
			Path    string
			Entries []indexEntry
		}{string(q.path), shown})
	})
}
