package resolver

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// editsDir holds the texts that are being edited, and those of tries that failed.
const editsDir = "edits"

// Edit has the user edit the merge of c, and returns the result and the file that holds
// it. The file stays until the caller removes it, and the next Edit of the same merge
// goes on with it. editor is shell text, as in $EDITOR.
func (r Resolver) Edit(ctx context.Context, c conflict.Conflict, editor string, warn func(string)) (none objects.Content, draft string, err error) {
	m, err := r.marked(ctx, c)
	if err != nil {
		return none, "", err
	}
	draft, err = r.draft(c, m.text, warn)
	if err != nil {
		return none, "", err
	}
	kept := func(reason string) error {
		return Declined(reason + "; the text is kept for the next try, in " + draft)
	}
	status, err := r.Run(ctx, []string{"/bin/sh", "-c", editor + ` "$@"`, editor, draft})
	if err != nil {
		return none, "", err
	}
	if status != 0 {
		return none, "", kept(fmt.Sprintf("the editor exited with status %d", status))
	}
	if info, err := os.Stat(draft); errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return none, "", Declined("the editor left no file")
	}
	text, err := os.ReadFile(draft)
	if err != nil {
		return none, "", err
	}
	if textdiff.MarkersIn(text).Exceed(m.innocent) {
		return none, "", kept("conflict markers are left")
	}
	w := r.Vault.NewWriter(ctx)
	_, _ = w.Write(text) // it keeps its first error for Close
	content, err := w.Close()
	return content, draft, err
}

// draft returns the file in which to edit merged. Its name follows from that text, since
// an edit of an earlier merge would silently drop what the sides have gained since.
func (r Resolver) draft(c conflict.Conflict, merged []byte, warn func(string)) (string, error) {
	sum := sha256.Sum256(merged)
	dir := draftDir(r.Dir, c.Before.Lineage, c.Path)
	name := filepath.Join(dir, fmt.Sprintf("merge-%x%s", sum[:8], plainExtension.FindString(path.Ext(c.Path.Name()))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if _, err := os.Lstat(name); !errors.Is(err, fs.ErrNotExist) {
		return name, err
	}
	earlier, err := os.ReadDir(dir)
	if err != nil {
		return "", err
	}
	for _, e := range earlier {
		warn(fmt.Sprintf("%s has changed since an earlier edit, whose text stays in %s", c.Path, filepath.Join(dir, e.Name())))
	}
	// A file that was cut short must never pass for the user's text.
	partial := name + ".part"
	if err := os.WriteFile(partial, merged, 0o600); err != nil {
		return "", errors.Join(err, os.Remove(partial))
	}
	return name, os.Rename(partial, name)
}

func draftDir(home string, view objects.ID, p tree.Path) string {
	place := sha256.Sum256([]byte(view.String() + string(p)))
	return filepath.Join(home, editsDir, fmt.Sprintf("%x", place[:8]))
}

// HasDrafts reports whether the home in a directory keeps the text of any edit.
func HasDrafts(home string) bool {
	kept, _ := os.ReadDir(filepath.Join(home, editsDir)) // most homes have no such directory
	return len(kept) > 0
}

// DropDrafts removes all the texts that a home keeps for one path of a view.
func DropDrafts(home string, view objects.ID, p tree.Path) error {
	return os.RemoveAll(draftDir(home, view, p))
}

// DropDraft removes the file of an edit that has closed its conflict.
func DropDraft(draft string) {
	_ = os.Remove(draft)               // a leftover does no harm
	_ = os.Remove(filepath.Dir(draft)) // it fails if earlier texts are kept there
}
