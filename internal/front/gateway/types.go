package gateway

import (
	"path"
	"strings"
)

const plainText = "text/plain; charset=utf-8"

// shownTypes are those that a browser may show, because they can run nothing.
var shownTypes = map[string]string{
	".txt": plainText, ".md": plainText, ".log": plainText, ".json": "application/json",
	".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".gif": "image/gif", ".webp": "image/webp",
}

// savedTypes are named, but sent as attachments. No type of page, script or style is among them.
var savedTypes = map[string]string{
	".csv": "text/csv", ".pdf": "application/pdf", ".zip": "application/zip", ".tar": "application/x-tar",
	".gz": "application/gzip", ".mp3": "audio/mpeg", ".mp4": "video/mp4", ".webm": "video/webm",
}

// typeOf goes by the name alone, and never by the machine's own table of types.
func typeOf(name string) (mediaType string, shown bool) {
	extension := strings.ToLower(path.Ext(name))
	if t, ok := shownTypes[extension]; ok {
		return t, true
	}
	if t, ok := savedTypes[extension]; ok {
		return t, false
	}
	return "application/octet-stream", false
}

// dispositionOf gives the name twice, since some clients read only the plain form.
func dispositionOf(name string, shown bool) string {
	disposition := "attachment"
	if shown {
		disposition = "inline"
	}
	plain := strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || strings.ContainsRune(`"\%;`, r) {
			return '_'
		}
		return r
	}, name)
	return disposition + `; filename="` + plain + `"; filename*=UTF-8''` + escapeName(strings.ToValidUTF8(name, "_"))
}
