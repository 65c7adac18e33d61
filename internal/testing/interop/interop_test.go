package interop

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestMirrorAgreesWithRsync(t *testing.T) {
	m := machine(t, "rsync")
	compared := map[string]int{}
	for seed := range uint64(12) {
		src, ours, theirs := fmt.Sprint("src", seed), fmt.Sprint("ours", seed), fmt.Sprint("theirs", seed)
		grow(rand.New(rand.NewPCG(seed, 1)), filepath.Join(m.Dir, src), 2)
		grow(rand.New(rand.NewPCG(seed, 2)), filepath.Join(m.Dir, ours), 2)
		grow(rand.New(rand.NewPCG(seed, 2)), filepath.Join(m.Dir, theirs), 2)
		m.Run("put", src, "/"+src)
		exclude := ""
		if seed%3 == 0 {
			exclude = "--exclude '*.o' --exclude /keep"
		}
		planned := shell(t, m, "./ivy get --delete -n -0 %s /%s %s || [ $? = 7 ]", exclude, src, ours)
		if removals := strings.Count("\x00"+planned, "\x00delete\t"); removals > 0 {
			must.Equal(t, m.Shell(fmt.Sprintf("./ivy get --delete --max-delete %d %s /%s %s", removals-1, exclude, src, ours)).Code, 4)
		}
		sameTrees(t, m, ours, theirs, true)

		got := m.Shell(fmt.Sprintf("./ivy get --delete -v -0 %s /%s %s", exclude, src, ours))
		if exclude != "" && strings.Contains(got.Stderr, "in the way") { // on which rsync -H can hang
			must.Equal(t, got.Code, 7)
			must.Equal(t, strings.Contains("\x00"+got.Stdout, "\x00delete\t"), false)
			continue
		}
		must.Equal(t, got.Code, 0)
		shell(t, m, "rsync -aHI --timeout 20 --delete %s %s/ %s/", exclude, src, theirs)
		compared[exclude]++
		must.Equal(t, got.Stdout, planned)
		sameTrees(t, m, ours, theirs, exclude == "")
		must.Equal(t, shell(t, m, "./ivy get --delete -v %s /%s %s", exclude, src, ours), "")
		shell(t, m, "./ivy diff --local %s %s /%s", exclude, ours, src)
	}
	must.Equal(t, len(compared), 2)
}

func TestOthersReadOurTars(t *testing.T) {
	m := machine(t, "tar", "bsdtar")
	for seed := range uint64(3) {
		src := fmt.Sprint("src", seed)
		grow(rand.New(rand.NewPCG(seed, 3)), filepath.Join(m.Dir, src), 2)
		shell(t, m, "./ivy put %s /%[1]s; ./ivy get --tar /%[1]s out.tar; ./ivy get --tar /%[1]s - | cmp - out.tar", src)
		for _, program := range []string{"tar", "bsdtar"} {
			must.Equal(t, shell(t, m, "mkdir %s%s; %[1]s -xpf out.tar -C %[1]s%[2]s 2>&1", program, src), "")
			sameTrees(t, m, program+src, src, true)
		}
	}
}

func TestWeReadTheirTars(t *testing.T) {
	m := machine(t, "tar", "bsdtar", "gzip", "zstd")
	writers := []string{
		"tar --format=gnu", "tar --format=pax", "tar -z", "tar --zstd", "tar -S --format=pax", "tar -S",
		"bsdtar", "bsdtar --format=pax", "bsdtar --format=gnutar -z", "bsdtar --zstd",
	}
	for seed, writer := range writers {
		src := fmt.Sprint("src", seed)
		grow(rand.New(rand.NewPCG(uint64(seed), 4)), filepath.Join(m.Dir, src), 2)
		shell(t, m, "truncate -s 1M %s/sparse; echo end >>%[1]s/sparse", src)
		shell(t, m, "%s -C %s -cf - . | tee in.tar | ./ivy put --tar --delete - /in; ./ivy get /in out%[2]s", writer, src)
		sameTrees(t, m, "out"+src, src, true)
		must.Equal(t, shell(t, m, "./ivy put --tar -n in.tar /in; ./ivy put --tar -v in.tar /in"), "")
	}
	shell(t, m, "mkdir -p short/d; echo x >short/d/f; tar --format=ustar -C short -cf - d/f | ./ivy put --tar - /short; ./ivy diff --local short /short")
}

func TestSumsPassSha256sum(t *testing.T) {
	m := machine(t, "sha256sum")
	for seed := range uint64(4) {
		src := fmt.Sprint("src", seed)
		grow(rand.New(rand.NewPCG(seed, 5)), filepath.Join(m.Dir, src), 2)
		checked := shell(t, m, "./ivy put %s /%[1]s; ./ivy sum /%[1]s >sums; cd %[1]s; sha256sum --strict -c ../sums </dev/null", src)
		must.Equal(t, strings.Count(checked, ": OK\n"), len(shell(t, m, "find %s -type f -exec printf %%.1s {} +", src)))
	}
}
