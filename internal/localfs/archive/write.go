package archive

import (
	"archive/tar"
	"io"
	"unicode/utf8"

	"example.org/ivy/tree"
)

// Writer makes a tar. One that is not closed lacks the mark of its end.
type Writer struct{ out *tar.Writer }

// NewWriter starts a tar on w.
func NewWriter(w io.Writer) Writer { return Writer{tar.NewWriter(w)} }

// Add starts an entry. The bytes of a file go to the writer that it returns.
func (w Writer) Add(e Entry) (io.Writer, error) {
	h := &tar.Header{Name: e.Name, Mode: int64(e.Mode), ModTime: e.Mtime, Format: tar.FormatPAX}
	switch {
	case e.SameAs != "":
		h.Typeflag = tar.TypeLink
		h.Linkname = e.SameAs
	case e.Type == tree.Dir:
		h.Typeflag = tar.TypeDir
		h.Name += "/"
	case e.Type == tree.Symlink:
		h.Typeflag = tar.TypeSymlink
		h.Linkname = e.Target
	default:
		h.Typeflag = tar.TypeReg
		h.Size = e.Size
	}
	// Names in pax are UTF-8, and GNU tar and bsdtar agree on no way to say that one is not.
	if !utf8.ValidString(h.Name) || !utf8.ValidString(h.Linkname) {
		h.Format = tar.FormatGNU
	}
	return w.out, w.out.WriteHeader(h)
}

// Close ends the tar.
func (w Writer) Close() error { return w.out.Close() }
