package kv

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestGoldenValue(t *testing.T) {
	// The value, then the CRC-32 of "123456789", which is that checksum's usual test.
	if got := hex.EncodeToString(addChecksum([]byte("1234"), []byte("56789"))); got != "3536373839cbf43926" {
		t.Fatal(got)
	}
}

func FuzzValue(f *testing.F) {
	f.Add([]byte("key"), addChecksum([]byte("key"), []byte("value")))
	f.Add([]byte("key"), []byte{})
	f.Fuzz(func(t *testing.T, key, stored []byte) {
		if v, ok := checkValue(key, stored); ok && (len(v) == 0 || !bytes.Equal(addChecksum(key, v), stored)) {
			t.Errorf("read as %q", v)
		}
	})
}

// FuzzFiles damages one of badger's files. The index must open, and hold either
// all of its two generations or nothing.
func FuzzFiles(f *testing.F) {
	for file := range uint8(5) {
		for _, at := range []int16{0, 9, 40, -1, -9, -30} {
			f.Add(file, at, byte(0x10))
		}
	}
	f.Fuzz(func(t *testing.T, file uint8, at int16, mask byte) {
		dir := t.TempDir()
		for _, key := range []string{"first", "second"} {
			db := open(t, dir, nil)
			db.Apply(Pair{key, []byte(key)})
			must.Succeed(t, db.Close())
		}
		tables, err := filepath.Glob(filepath.Join(dir, "*.sst"))
		must.Succeed(t, err)
		paths := append(tables, filepath.Join(dir, "MANIFEST"), filepath.Join(dir, "KEYREGISTRY"), filepath.Join(dir, "DISCARD"))
		path := paths[int(file)%len(paths)]
		data, err := os.ReadFile(path)
		must.Succeed(t, err)
		data[(int(at)%len(data)+len(data))%len(data)] ^= mask
		must.Succeed(t, os.WriteFile(path, data, 0o600))

		db, want := open(t, dir, nil), map[string]string{}
		if v, err := db.Get("second"); v != nil || err != nil {
			want = map[string]string{"first": "first", "second": "second"}
		}
		expect(t, db, want)
	})
}
