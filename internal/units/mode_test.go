package units

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func generatedMode(rng *rand.Rand) string {
	pick := func(words string) string {
		all := strings.Split(words, " ")
		return all[rng.IntN(len(all))]
	}
	clauses := make([]string, 1+rng.IntN(3))
	for i := range clauses {
		clauses[i] = pick("  u g o a ug go uo")
		for range 1 + rng.IntN(2) {
			clauses[i] += pick("+ - =") + pick(" r w x X s t rw rX wxs st u g o")
		}
	}
	return strings.Join(clauses, ",")
}

func TestModesAgreeWithChmod(t *testing.T) {
	if out, _ := exec.Command("chmod", "--version").Output(); !bytes.Contains(out, []byte("GNU")) {
		t.Skip("needs GNU chmod")
	}
	specs := []string{
		"644", "0", "0755", "00755", "2755", "7777", "=755", "+111", "-6000", "=0,u+r", "+x-1", "u+x,go-w", "a=rX", "+t", "g=u",
		"", "8", "17777", "u", "u+z", "u+x,", ",", "u=755", "g=uo", "g=ur", "644,u+x", "+1+x", "u+x g+x",
	}
	rng := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		specs = append(specs, generatedMode(rng))
	}
	root := t.TempDir()
	paths := make([]string, 12)
	for i := range paths {
		paths[i] = filepath.Join(root, fmt.Sprint(i))
		if i%2 == 0 {
			must.Succeed(t, os.Mkdir(paths[i], 0o700))
		} else {
			must.Succeed(t, os.WriteFile(paths[i], nil, 0o600))
		}
	}
	for _, spec := range specs {
		umask := []uint32{0, 0o022, 0o077}[rng.IntN(3)]
		old := make([]uint32, len(paths))
		for i, path := range paths {
			must.Succeed(t, syscall.Chmod(path, rng.Uint32()&allBits&^(uint32(i/8)*execBits)))
			old[i] = modeOf(t, path)
		}
		script := fmt.Sprintf(`umask %o; LC_ALL=C exec chmod -- "$@"`, umask)
		out, _ := exec.Command("sh", append([]string{"-c", script, "sh", spec}, paths...)...).CombinedOutput()
		change, err := ParseMode(spec, umask)
		if refused(err) != bytes.Contains(out, []byte("invalid mode")) {
			t.Fatalf("%q: we say %v, chmod says %q", spec, err, out)
		}
		for i := 0; err == nil && i < len(paths); i++ {
			if got, want := change(old[i], i%2 == 0), modeOf(t, paths[i]); got != want {
				t.Errorf("%q on %04o (dir %t, umask %03o) = %04o, want %04o", spec, old[i], i%2 == 0, umask, got, want)
			}
		}
	}
	for _, path := range paths {
		must.Succeed(t, os.Chmod(path, 0o700))
	}
}

func modeOf(t *testing.T, path string) uint32 {
	t.Helper()
	var st syscall.Stat_t
	must.Succeed(t, syscall.Stat(path, &st))
	return uint32(st.Mode & allBits) //nolint:unconvert // it is narrower on darwin
}

func TestFormatMode(t *testing.T) {
	for want, mode := range map[string]uint32{
		"drwxr-xr-x": 0o755, "-rw-r-----": 0o640, "lrwxrwxrwx": 0o777, "-rwsr-Sr-T": 0o7744, "d--S--s--t": 0o7011,
	} {
		if got := FormatMode(want[0], mode); got != want {
			t.Errorf("FormatMode(%04o) = %q, want %q", mode, got, want)
		}
	}
}
