package transfer

import (
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/kv"
)

func TestCacheForgetsWhatIsGone(t *testing.T) {
	v := newView(t)
	index := v.Vault().Store().Index()
	keys := func() (n int) {
		check(ForgetMissing(t.Context(), index))
		for _, err := range kv.Prefix(index, keyCache) {
			check(err)
			n++
		}
		return n
	}
	stays, goes := localTree(t, "f"), localTree(t, "f", "d/f")
	settle(filepath.Join(stays, "f"))
	settle(filepath.Join(goes, "d/f"))
	v.put(stays, "/stays")
	before := keys()
	v.put(goes, "/goes")
	equal(t, before > 0 && keys() > before, true)
	check(os.RemoveAll(goes))
	equal(t, keys(), before)
}
