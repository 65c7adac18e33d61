package objects

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

func newVault() *Vault { return NewVault(NewMemoryStore(), NewKeyring(Secret{1}, Secret{2}), nil) }

func write(t testing.TB, v *Vault, data []byte) Content {
	w := v.NewWriter(t.Context())
	must(w.Write(data))
	return must(w.Close())
}

func read(t testing.TB, v *Vault, c Content, off, n int64) []byte {
	var buf bytes.Buffer
	check(t, v.Stream(t.Context(), c, off, n, Dense(&buf)))
	return buf.Bytes()
}
