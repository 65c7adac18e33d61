package home

import (
	"bytes"
	"testing"
)

func FuzzStrayKeys(f *testing.F) {
	f.Add(bytes.Repeat([]byte{1}, 64))
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, request []byte) {
		keys, err := parseStrayKeys(request)
		var again []byte
		for _, key := range keys {
			again = append(again, key[:]...)
		}
		if err == nil && !bytes.Equal(again, request) || len(keys) > maxStrayKeys {
			t.Errorf("%d bytes read as %d keys", len(request), len(keys))
		}
	})
}
