package main

import (
	"bufio"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// fragileDisk is an ext4 that can lose all that was not synced, of any file.
type fragileDisk struct{ dir, image string }

func newFragileDisk(t *testing.T) fragileDisk {
	needRoot(t)
	d := fragileDisk{t.TempDir(), filepath.Join(t.TempDir(), "image")}
	shell(t, `truncate -s 512M "$2" && mkfs.ext4 -q "$2" && mount -o loop "$2" "$1"`, d.dir, d.image)
	t.Cleanup(func() { shell(t, `umount -l "$1"`, d.dir) })
	return d
}

// stop ends all writing, without a flush of the journal.
func (d fragileDisk) stop() error {
	const shutdown, noFlush = 0x8004587d, 2 // EXT4_IOC_SHUTDOWN
	root, err := os.Open(d.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return unix.IoctlSetPointerInt(int(root.Fd()), shutdown, noFlush)
}

// cut stops the disk, and the process that uses it.
func (d fragileDisk) cut(m machine, pid int) {
	m.ok(syscall.Kill(pid, syscall.SIGSTOP)) // it must not answer for a sync that the cut overtook
	m.ok(cmp.Or(d.stop(), syscall.Kill(pid, syscall.SIGKILL)))
}

func (d fragileDisk) restore(t *testing.T) {
	shell(t, `for _ in $(seq 300); do umount "$1" && break; sleep 0.1; done; ! mountpoint -q "$1"; mount -o loop "$2" "$1"`, d.dir, d.image)
}

// TestPowerCut cuts the power of a member while it, or its peer, is writing.
// IVY_TORTURE sets ten times the number of cuts.
func TestPowerCut(t *testing.T) {
	t.Parallel()
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("IVY_TORTURE"), "40"))
	if err != nil {
		t.Fatal(err)
	}
	for seed := range rounds / 10 {
		how := []string{"put", "mount", "peer", "fsync"}[seed%4]
		t.Run(fmt.Sprint(how, seed), func(t *testing.T) {
			t.Parallel()
			cutWhileWriting(t, how, rand.New(rand.NewPCG(uint64(seed), 4)))
		})
	}
}

func cutWhileWriting(t *testing.T, how string, random *rand.Rand) {
	d, mnt := newFragileDisk(t), t.TempDir()
	machines := newMachines(t, d.dir, t.TempDir())
	a, b := machines[0], machines[1]
	size := 1 + random.IntN(3000)
	writer, command, before := a, `ivy put "$1" /$i`, 1+random.IntN(150)
	switch how {
	case "mount":
		a.ivy("mount", "--sync", mnt)
		command = `cp "$1" "$2/$i"`
		before = 2 * before
	case "fsync": // which a delegation must not weaken
		a.ivy("mount", mnt)
		command = `dd if="$1" of="$2/$i" conv=fsync status=none`
	case "peer":
		writer, command = b, `ivy put --copies 2 --timeout 2s "$1" /$i`
	default:
		size <<= random.IntN(8)
	}
	loop := exec.Command("sh", "-c", `i=0; while [ ! -e "$1.stop" ] && `+command+`; do echo $i; i=$((i+1)); done`, "sh", a.local("data", size), mnt)
	loop.Env = writer.shellEnv()
	pid := a.pid()
	out, err := loop.StdoutPipe()
	a.ok(cmp.Or(err, loop.Start()))
	var acked []string
	for lines := bufio.NewScanner(out); lines.Scan(); {
		acked = append(acked, "/"+lines.Text())
		if len(acked) == before {
			time.Sleep(time.Duration(random.IntN(10_000)) * time.Microsecond)
			a.ok(os.WriteFile(loop.Args[4]+".stop", nil, 0o600))
			d.cut(a, pid)
		}
	}
	_ = loop.Wait()
	if len(acked) < before {
		t.Fatalf("write %d failed before the cut", len(acked))
	}
	b.ivy("offline") // or it would cover up what was lost
	d.restore(t)
	if a.ivy(append([]string{"cat"}, acked...)...) != strings.Repeat(string(bytesOf("data", size)), len(acked)) {
		t.Fatal("an acknowledged write has wrong bytes")
	}
	a.ivy("check", "--data")
	a.put("/after", 10) // this forks the log if a head got out before it was on disk
	b.ivy("online")
	settled(a, b)
}

// TestFailureAtEachDiskCall goes through the writes and syncs of a daemon's life,
// badger's included. Each fails once before the power is cut, and has the power cut
// in its place. Without IVY_TORTURE it takes a sample of them.
func TestFailureAtEachDiskCall(t *testing.T) {
	t.Parallel()
	stride := 5
	if os.Getenv("IVY_TORTURE") != "" {
		stride = 1
	}
	for _, how := range []string{"error", "cut"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			d := newFragileDisk(t)
			step := stride / 2
			for failAt(t, d, step, how == "cut") {
				step += stride
			}
			t.Logf("a run has up to %d calls", step)
			if step < 20 {
				t.Error("calls escape the test")
			}
		})
	}
}

// failAt reports whether the daemon made that many calls.
func failAt(t *testing.T, d fragileDisk, step int, cut bool) (reached bool) {
	ok := t.Run(strconv.Itoa(step), func(t *testing.T) {
		a := newMachines(t, filepath.Join(d.dir, strconv.Itoa(step)))[0]
		a.put("/old", 5000)
		a.ivy("daemon", "stop")
		const script = `for i in 1 2; do if ivy put "$1" /$i; then echo /$i; fi; done; ivy invite >&2; ivy gc >&2; ivy daemon stop`
		acked := a.intercept(func(c diskCall) bool {
			step--
			if step != -1 {
				return true
			}
			t.Logf("%s %s", c.name, c.file)
			reached = true
			if cut {
				d.cut(a, c.thread)
			}
			return false
		}, script, a.local("data", 200_000))
		a.neverCrashed() // now, since the cut may take the evidence
		a.ok(d.stop())
		d.restore(t)
		a.reads("/old", 5000)
		for _, path := range append(strings.Fields(acked), strings.Fields(a.ivy("ls", "/"))...) {
			if path != "old" && a.ivy("cat", path) != string(bytesOf("data", 200_000)) {
				t.Fatalf("%s has wrong bytes", path)
			}
		}
		a.ivy("check", "--data")
		a.put("/after", 10)
	})
	shell(t, `rm -r "$1"/[0-9]*`, d.dir)
	return ok && reached
}
