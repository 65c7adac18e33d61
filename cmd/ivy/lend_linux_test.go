package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/disk"
)

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("mounting a disk needs root")
	}
}

// lentDisk mounts an empty file system.
func lentDisk(t *testing.T, kind string, mib int) string {
	needRoot(t)
	dir, image := t.TempDir(), filepath.Join(t.TempDir(), "image")
	if kind == "tmpfs" {
		shell(t, `mount -t tmpfs -o size=$1m tmpfs "$2"`, fmt.Sprint(mib), dir)
	} else {
		shell(t, `truncate -s $1M "$3" && mkfs.ext4 -q -m 0 "$3" && mount -o loop "$3" "$2"`, fmt.Sprint(mib), dir, image)
	}
	t.Cleanup(func() { shell(t, `umount -l "$1"`, dir) })
	return dir
}

func shell(t *testing.T, script string, args ...string) {
	t.Helper()
	args = append([]string{"-ec", script, "sh"}, args...)
	if out, err := exec.Command("sh", args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

func (m machine) lending() (s struct{ Lent, Displaced int64 }) {
	var status struct {
		Lending *struct{ Lent, Displaced int64 }
	}
	m.ok(json.Unmarshal([]byte(m.ivy("status", "--json")), &status))
	return *status.Lending
}

// storageNode starts a home that holds blocks for a.
func storageNode(a machine, flags ...string) machine {
	node := newMachines(a.t, a.t.TempDir())[0]
	node.ivy(append([]string{"contribute", "--allow", strings.TrimSpace(a.ivy("id"))}, flags...)...)
	a.ivy("peer", "add", strings.Fields(node.ivy("id", "--addrs"))[0])
	return node
}

func TestLentSpaceIsGivenBack(t *testing.T) {
	for _, kind := range []string{"tmpfs", "ext4"} {
		t.Run(kind, func(t *testing.T) {
			const mib, headroom = 1280, "96MiB"
			dir, a := lentDisk(t, kind, mib), newMachines(t, t.TempDir())[0]
			free, _, err := disk.Space(dir)
			a.ok(err)
			lender := storageNode(a, "--dir", dir, "--headroom", headroom)
			a.ivy("policy", "set", "/", "--copies", "2")
			for i := range mib / 128 {
				a.put(fmt.Sprint("/", i), 128<<20)
			}
			a.until("the disk to be lent", func() bool { return lender.lending().Lent >= free*9/10 })
			t.Logf("lent %.1f%% of the free space", 100*float64(lender.lending().Lent)/float64(free))

			source := t.TempDir()
			for i := range 64 {
				a.ok(os.WriteFile(filepath.Join(source, fmt.Sprint(i)), make([]byte, free/4/64), 0o600))
			}
			shell(t, `dd if=/dev/zero of="$2/dd" bs=1M count=$3 status=none; cp -r "$1" "$2/cp"
				mkdir "$2/tar"; tar c -C "$1" . | tar x -C "$2/tar"`, source, dir, fmt.Sprint(free*47/100>>20))
			a.until("the loss to be noticed", func() bool {
				s := lender.lending()
				return s.Lent == 0 && s.Displaced >= free*8/10
			})
		})
	}
}

func TestNoFileIsLostWhileALenderIsEmptied(t *testing.T) {
	t.Parallel()
	dir, a := lentDisk(t, "tmpfs", 256), newMachines(t, t.TempDir())[0]
	b := machine{t, filepath.Join(t.TempDir(), "b")}
	t.Cleanup(func() { b.ivy("daemon", "stop") })
	lender, second := storageNode(a, "--dir", dir), storageNode(a)
	b.ivy("join", "--lazy", strings.TrimSpace(a.ivy("invite")))
	b.ivy("offline")
	a.ivy("policy", "set", "/", "--copies", "3")
	const files, size = 4, 4 << 20
	for i := range files {
		a.ivy("put", "--copies", "3", "--timeout", "2m", a.local(fmt.Sprint("/", i), size), fmt.Sprint("/", i))
	}
	third := storageNode(a)
	third.ivy("peer", "add", strings.Fields(second.ivy("id", "--addrs"))[0])
	a.ivy("daemon", "stop")

	// The owner takes the whole disk. With no member online, the copies come back elsewhere.
	shell(t, `dd if=/dev/zero of="$1/dd" bs=1M count=230 status=none`, dir)
	a.until("the lender to be emptied", func() bool { return lender.lending().Lent == 0 })
	a.until("the repair", func() bool { return third.lending().Lent >= second.lending().Lent })
	second.ivy("daemon", "stop")
	b.ivy("online")
	b.ivy("sync")
	for i := range files {
		b.reads(fmt.Sprint("/", i), size)
	}
}
