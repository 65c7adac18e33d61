package transfer

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestALargeFileComesBackWithItsHolesInPlace(t *testing.T) {
	v, dir, noise := newView(t), t.TempDir(), rand.NewChaCha8([32]byte{1})
	var want []byte
	for _, size := range []int{stride + 7, stride, 1, 2*stride + 99} {
		data := make([]byte, size)
		must.Get(noise.Read(data))
		want = append(append(want, make([]byte, stride+13)...), data...)
	}
	must.Do(os.WriteFile(dir+"/f", want, 0o644))
	v.put(dir+"/f", "/f")
	v.get("/f", dir+"/back")
	if !bytes.Equal(must.Get(os.ReadFile(dir+"/back")), want) {
		t.Error("the bytes differ")
	}
}
