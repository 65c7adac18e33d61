package transfer

import (
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
)

func TestCacheForgetsWhatIsGone(t *testing.T) {
	v := newView(t)
	index := v.Vault().Store().Index()
	keys := func() (n int) {
		must.Do(ForgetMissing(t.Context(), index))
		for _, err := range kv.Prefix(index, keyCache) {
			must.Do(err)
			n++
		}
		return n
	}
	stays, goes := localTree(t, "f"), localTree(t, "f", "d/f")
	outlastTick(filepath.Join(stays, "f"))
	outlastTick(filepath.Join(goes, "d/f"))
	v.put(stays, "/stays")
	before := keys()
	v.put(goes, "/goes")
	must.Equal(t, before > 0 && keys() > before, true)
	must.Do(os.RemoveAll(goes))
	must.Equal(t, keys(), before)
}
