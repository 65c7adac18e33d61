package gateway

import (
	"net/http"

	"example.org/ivy/internal/share"
)

var errDeepTree = refuse(http.StatusForbidden, "the tree has more than %d entries; list it with Depth: 1", maxTree)

// list passes to use the entry of the request, and those below it. It gathers them first,
// so that an error gets its own status, and a slow client holds nothing of the home.
func (q *request) list(depth share.Depth, use func([]share.Entry) error) error {
	var entries []share.Entry
	large := false
	defer func() {
		if large {
			<-q.handler.largeList
		}
	}()
	err := q.files.List(q.Context(), share.Query{Path: q.path, Depth: depth, Follow: true}, func(e share.Entry) error {
		switch {
		case len(entries) > maxTree && depth == share.All:
			return errDeepTree
		case len(entries) > maxChildren:
			return refuse(http.StatusInsufficientStorage, "the directory has more than %d entries; use `ivy ls`", maxChildren)
		case len(entries) > maxTree && !large:
			large = acquire(q.Context(), q.handler.largeList)
			if !large {
				return refuse(http.StatusServiceUnavailable, "other large directories are being listed")
			}
		}
		entries = append(entries, e)
		return nil
	})
	if err != nil {
		return err
	}
	return use(entries)
}
