package folder

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
	"example.org/ivy/internal/testing/testhome"
)

func need(t *testing.T, program string) {
	t.Helper()
	if exec.Command("sh", "-c", "PATH=$PATH:/usr/sbin; command -v "+program).Run() != nil {
		rig.Missing(t, program+" is not installed")
	}
}

// apart runs a script on each side while the two are offline. The first folder goes by
// notifications alone, and has stored all by the time they meet.
func apart(a, b *member, onA, onB string) {
	a.t.Helper()
	a.Leave()
	b.sh(onB)
	b.sync()
	before := a.records()
	a.sh(onA)
	must.Eventually(a.t, "the folder settles", func() bool { return a.records() > before && !a.status().Working })
	a.sync()
	testhome.Meet(a.Member, b.Member)
	syncAll(a, b)
}

const gitSetup = "git init -q; git config user.name a; git config user.email a@example.org; "

func TestEverySaveIsAnEdit(t *testing.T) {
	t.Parallel()
	// These prove the pattern: the old file has the backup's name, or the name has a new file.
	const (
		moved    = "; test $(stat -c %i f~) = $old"
		replaced = "; test $(stat -c %i f) != $old"
		write    = "; sleep 0.4; printf 'A\\n2\\n3\\n' >f"
	)
	for _, c := range []struct{ name, program, start, save string }{
		{"vim", "vim", "", "vim -u NONE -i NONE -N -es -c 'set backup backupskip= backupcopy=no' -c 1s/1/A/ -c wq f" + moved},
		{"vim without a backup", "vim", "", "vim -u NONE -i NONE -N -es -c 'set writebackup backupskip= backupcopy=no' -c 1s/1/A/ -c wq f" + replaced},
		{"emacs", "emacs", "", `emacs -Q --batch --eval '(progn (setq make-backup-files t backup-enable-predicate (lambda (_) t))
			(find-file "f") (setq backup-inhibited nil) (delete-char 1) (insert "A") (backup-buffer) (sleep-for 0.4) (save-buffer))'` + moved},
		{"sed", "sed", "", "sed -i.bak s/1/A/ f" + replaced},
		{"rsync", "rsync", "", "printf 'A\\n2\\n3\\n' >$OUT/f; rsync -Ib $OUT/f f" + moved},
		{"git", "git", gitSetup + "sed -i s/1/A/ f; git add f; git commit -qm A; sed -i s/A/1/ f", "git checkout -q f" + replaced},
		{"slowly", "mv", "", "mv f f~" + write},
		{"over an earlier backup", "mv", "echo old >f~", "mv f f~" + write},
		{"by another name", "mv", "", "mv f f.tmp" + write + "; sleep 0.4; rm f.tmp"},
		{"by removing", "rm", "", "rm f" + write},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			need(t, c.program)
			a, b := twoMembers(t)
			a.sh("seq 3 >f; " + c.start)
			syncAll(a, b)
			apart(a, b, "exec 3<f; old=$(stat -c %i f); "+c.save, "sed -i s/3/B/ f")
			must.Equal(t, a.conflicts(), "/f:edit-edit")
			must.Equal(t, b.sh("cat f f.conflict-* | sort | tr -d '\n'"), "1223AB")
		})
	}
}

func TestRotationIsARename(t *testing.T) {
	t.Parallel()
	need(t, "logrotate")
	a, b := twoMembers(t)
	a.sh(`echo 0 >log; echo 1 >log.1; echo 2 >log.2; printf '%s {\nrotate 2\ncreate\n}\n' $DIR/log >$OUT/conf`)
	syncAll(a, b)
	apart(a, b, "echo A >>log; logrotate -f -s $OUT/state $OUT/conf; echo new >>log", "echo B >>log")
	must.Equal(t, a.conflicts(), "")
	must.Equal(t, b.sh("echo $(ls) $(cat log log.2) $(sort log.1)"), "log log.1 log.2 new 1 0 A B")
}

func TestRenameAndPromptEditStayOneFile(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.sh("echo 0 >f")
	syncAll(a, b)
	apart(a, b, "mv f g; sleep 1; echo A >g", "chmod 750 f")
	expect("g*=A\n", "", a, b)
}

func TestDatabaseEditsConflictWhole(t *testing.T) {
	t.Parallel()
	need(t, "sqlite3")
	a, b := twoMembers(t)
	a.sh("sqlite3 db 'create table t(x, y)'")
	syncAll(a, b)
	const insert = `sqlite3 db "insert into t values('%s', zeroblob(20000))"`
	apart(a, b, fmt.Sprintf(insert, "A"), fmt.Sprintf(insert, "B"))
	must.Equal(t, a.conflicts(), "/db:edit-edit")
	must.Equal(t, a.sh("echo $(for f in db db.conflict-*; do sqlite3 $f 'pragma integrity_check; select x from t'; done | LC_ALL=C sort)"), "A B ok ok")
}

func TestToolsDoNotPauseTheFolder(t *testing.T) {
	t.Parallel()
	need(t, "git")
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	for _, script := range []string{
		gitSetup + "echo 0 >f; git add f; git commit -qm 0; git tag empty",
		"for i in $(seq 60); do echo $i >f$i; done; git add .; git commit -qm 1; git tag full",
		"git gc -q",
		"git checkout -q empty",
		"git checkout -q full",
		"mkdir node_modules; for i in $(seq 200); do echo $i >node_modules/$i; echo $i >$i.o; done",
		"rm -r node_modules *.o",
	} {
		a.sh(script)
		a.sync()
	}
	must.Equal(t, a.conflicts(), "")
	a.sh("rm f*")
	a.pausedFor(MassChange)
}

// The file goes between the record of its rename and the scan that follows.
func TestDeletionRightAfterARenameIsNoConflict(t *testing.T) {
	t.Parallel()
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	a.do("put f 0")
	a.sync()
	a.pause()
	a.do("mv f g")
	f := a.set.folders()[0]
	change := a.NewChange(home.WriteOptions{Async: true, OwnBase: true})
	defer change.Close()
	p := must.Get(f.newPass(t.Context(), change, true))
	defer p.root.Close()
	must.Succeed(t, p.scanChanged(&dirty{deep: true}))
	must.Equal(t, must.Get(p.move(&dirty{})), true)
	a.do("rm g")
	a.resume()
	expect("", "", a)
}

func TestAppendsMerge(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.sh(": >log")
	syncAll(a, b)
	a.sh(fmt.Sprintf("for i in $(seq 150); do echo a$i >>log; echo b$i >>%s/log; sleep 0.0$((i %% 7)); done", b.dir))
	syncAll(a, b)
	must.Equal(t, a.conflicts(), "")
	must.Equal(t, a.files(), b.files())
	must.Equal(t, a.sh("echo $(wc -l <log) $(sort -u log | wc -l)"), "300 300")
}

func TestOpenLogLosesNoLine(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	a.sh("echo 0 >log")
	syncAll(a, b)
	log := must.Get(os.OpenFile(filepath.Join(a.dir, "log"), os.O_WRONLY|os.O_APPEND, 0))
	defer log.Close()
	for i := range 3 {
		b.sh(fmt.Sprintf("echo b%d >>log", i))
		syncAll(b, a)
		must.Get(fmt.Fprintf(log, "a%d\n", i))
		syncAll(a, b)
	}
	a.skips(transfer.ErrInUse)
	must.Succeed(t, log.Close())
	syncAll(a, b)
	must.Equal(t, a.conflicts(), "")
	must.Equal(t, a.sh("echo $(sort log)"), "0 a0 a1 a2 b0 b1 b2")
}

func TestAppendIsStoredOnceAcrossACrash(t *testing.T) {
	t.Parallel()
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	a.sh("echo 0 >log")
	a.sync()
	l := a.set.folders()[0].ledger
	before := must.Get(l.get(0, "log"))
	a.sh("echo 1 >>log")
	a.sync()
	a.pause()
	l.db.Apply(l.set(0, "log", before))
	a.sh("echo 2 >>log")
	a.resume()
	expect("log=0\n1\n2\n", "", a)
}
