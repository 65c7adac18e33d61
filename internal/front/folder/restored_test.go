package folder

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
	"example.org/ivy/internal/testing/testhome"
)

// sh runs a script in the folder. $OUT is a directory outside it.
func (m *member) sh(script string) string {
	m.t.Helper()
	out := m.dir + ".out"
	must.Succeed(m.t, os.MkdirAll(out, 0o755))
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = m.dir
	cmd.Env = append(os.Environ(), "OUT="+out, "DIR="+m.dir, "HOME="+out, "PATH="+os.Getenv("PATH")+":/usr/sbin")
	text, err := cmd.CombinedOutput()
	if err != nil {
		m.t.Fatalf("%s: %v\n%s", script, err, text)
	}
	return strings.TrimSpace(string(text))
}

func (m *member) pausedFor(cause Cause) {
	m.t.Helper()
	must.Succeed(m.t, m.set.Sync(m.t.Context(), true))
	if pause, ok := errors.AsType[*Pause](m.status().Err); !ok || pause.Cause != cause {
		m.t.Fatalf("not paused as %s: %v", cause, m.status().Err)
	}
}

func (m *member) unpause() {
	m.t.Helper()
	_, err := m.set.Resume(m.t.Context(), m.dir, false, 0o755)
	must.Succeed(m.t, err)
}

func TestRestoredFolderUndoesNothing(t *testing.T) {
	t.Parallel()
	const both = "for i in 1 2 3 4 5 6; do echo edited >d/f$i; echo added >d/n$i; done"
	for _, c := range []struct {
		name, work, restore string
		cause               Cause
	}{
		{"in place", both, "rsync -a --delete $OUT/b/ .", Restored},
		{"in place after additions alone", "echo added >d/n1", "rsync -aI --delete $OUT/b/ .", Restored},
		{"swapped", both, "mv $DIR $OUT/new; mv $OUT/b $DIR", Restored},
		{"swapped without the marker", both, "rm -r $OUT/b/.ivy; mv $DIR $OUT/new; mv $OUT/b $DIR", Vanished},
		{"in place without the marker", both, "rsync -a --delete --exclude .ivy $OUT/b/ .", Restored},
		{"one directory", both, "rm -r d; cp -a $OUT/b/d .", Restored},
		{"one directory without times", both, "rm -r d; cp -r $OUT/b/d .", Restored},
		{"one directory after additions alone", "echo added >d/n1", "mv d $OUT/d; cp -a $OUT/b/d .", Restored},
	} {
		for _, daemon := range []string{"running", "off"} {
			t.Run(c.name+"/"+daemon, func(t *testing.T) {
				t.Parallel()
				need(t, "rsync")
				a, b := twoMembers(t)
				a.sh("mkdir d; for i in $(seq 20); do echo $i >d/f$i; done; touch -d '1 hour ago' d/*")
				syncAll(a, b)
				a.sh("cp -a . $OUT/b")
				b.sh(c.work)
				syncAll(b, a)
				want := b.files()
				if daemon == "off" {
					a.pause()
				}
				a.sh(c.restore)
				if daemon == "off" {
					a.resume()
				}
				a.pausedFor(c.cause)
				a.pause()
				a.resume()
				a.pausedFor(c.cause)
				expect(want, "", b)
				a.unpause()
				syncAll(a, b)
				for _, text := range []string{"=edited", "=added"} {
					must.Equal(t, strings.Count(a.files(), text), strings.Count(want, text))
				}
			})
		}
	}
}

func TestOneOldFileHidesNobodysWork(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.sh("printf 0 >f; printf 0 >g; touch -d '1 hour ago' f g; cp -p f g $OUT")
	syncAll(a, b)
	b.do("put f B")
	a.do("put g A")
	syncAll(b, a)
	a.sh("cp -p $OUT/f $OUT/g .")
	expect("f=0 f.conflict-b=B g=0", "/f:edit-edit", a, b)
}

func TestRestoredHomePausesItsFolder(t *testing.T) {
	// Not in parallel: a program that another test is starting would hold the closed home's lock.
	a, b := twoMembers(t)
	a.do("put f 0")
	syncAll(a, b)
	reopenAfter := func(script string) {
		dir := a.Home.Dir()
		a.pause()
		a.Stop()
		a.sh("H=" + dir + "; " + script)
		a.Restart()
		a.resume()
	}
	reopenAfter("cp -a $H $OUT/home")
	testhome.Meet(a.Member, b.Member)
	b.do("put f 1")
	syncAll(b, a)
	reopenAfter("rm -r $H; cp -a $OUT/home $H")
	a.pausedFor(Restored)
	must.Equal(t, a.files(), "f=1")
	testhome.Meet(a.Member, b.Member)
	a.unpause()
	expect("f=1", "", a, b)
}

func TestOneDirectoryHasOneHome(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.do("put f 0")
	syncAll(a, b)
	_, err := b.set.Add(t.Context(), b.View, a.dir, "/", 0o755)
	must.Equal(t, fault.KindOf(err), fault.Precondition)

	// A copy of the directory is free, though it has the marker.
	a.sh("cp -a . $OUT/copy")
	_, err = b.set.Add(t.Context(), b.View, a.dir+".out/copy", "/", 0o755)
	must.Succeed(t, err)
	expect("f=0", "", a)
}

func TestTemporaryFilesOfACrashGo(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.do("put d/f 0")
	syncAll(a, b)
	a.pause()
	a.do("put d/.ivy-tmp-AAAAAAAAAAAA half")
	b.do("rm d")
	b.sync()
	a.resume()
	expect("", "", a, b)
}

func TestDirectoryMovedWhileItFillsKeepsNoTemporaryFile(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	b.pause()
	a.sh("mkdir d; for i in $(seq 1000); do echo $i >d/f$i; done")
	a.sync()
	b.resume()
	b.sh("timeout 60 sh -c 'until ls -A d 2>/dev/null | grep -q .; do :; done'; mv d $OUT/d")
	b.pause()
	must.Equal(t, b.sh("find . $OUT -name '.ivy-tmp-*'"), "")
}

// mount mounts something at d/m in the folder, until the test ends at the latest.
func (m *member) mount(args string) {
	m.t.Helper()
	at := filepath.Join(m.dir, "d/m")
	if err := exec.Command("sh", "-c", "mount "+args+" "+at).Run(); err != nil {
		rig.Missing(m.t, "mounting needs root")
	}
	m.t.Cleanup(func() { _ = exec.Command("umount", "-l", at).Run() })
}

func (m *member) skips(want error) {
	m.t.Helper()
	if skipped := m.status().Skipped; len(skipped) != 1 || !errors.Is(skipped[0].Err, want) {
		m.t.Fatalf("skipped %v, want %v", skipped, want)
	}
}

func TestUnmountedDiskDeletesNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, whileOff, whileOn string }{
		{"running", "", "umount -l d/m"},
		{"off", "umount d/m", ""},
		{"with its mount point", "umount d/m; rmdir d/m", ""},
		{"for another", "umount d/m; mount -t tmpfs none d/m", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			a, b := twoMembers(t)
			disk := t.TempDir() // on the folder's own device
			a.sh("mkdir -p d/m")
			a.sync()
			a.mount("--bind " + disk)
			a.do("put d/m/f 0; put d/m/e/g 0")
			syncAll(a, b)
			a.pause()
			a.sh(c.whileOff)
			a.resume()
			a.sh(c.whileOn)
			a.do("put h A")
			b.do("put d/m/f B")
			syncAll(a, b)
			const all = "d/ d/m/ d/m/e/ d/m/e/g=0 d/m/f=B h=A"
			expect(all, "", b)
			must.Equal(t, a.awaitsDisk(), true)
			must.Equal(t, a.sh("find d -type f"), "")
			a.sh("umount -l d/m || mkdir -p d/m")
			a.mount("--bind " + disk)
			expect(all, "", a, b)

			a.sh("umount -l d/m")
			a.sync()
			a.skips(errUnmounted)
			a.unpause()
			expect(all, "", a, b)
		})
	}
}

func (m *member) awaitsDisk() bool { return m.set.folders()[0].awaitsDisk() }

func TestDiskMountedOverFilesDeletesNothing(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.do("put d/m/f 0")
	syncAll(a, b)
	a.mount("-t tmpfs none")
	a.do("put d/m/g 1")
	a.sync()
	a.skips(errCovered)
	expect("d/ d/m/ d/m/f=0", "", b)
	a.sh("umount -l d/m")
	expect("d/ d/m/ d/m/f=0", "", a, b)
}
