package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/front/mount"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// testMounts has each version write a run of files in a directory of its own. A release that
// cannot recall a delegation must be waited for, and one that asks for none must still be read.
func testMounts(t *testing.T, release, current rig.Program) {
	if err := mount.Available(); err != nil {
		rig.Missing(t, err.Error())
	}
	lab := rig.New(t, false)
	older := newMember(t, lab, "older", release)
	newer := newMember(t, lab, "newer", current)
	older.Run("view", "new", "main")
	newer.join(older)
	for _, m := range []member{older, newer} {
		m.Run("mount", m.MountDir())
	}
	for _, pair := range [][2]member{{newer, older}, {older, newer}} {
		writer, reader := pair[0], pair[1]
		for round := range 3 {
			dir := fmt.Sprint(writer.Name, round)
			must.Succeed(t, os.Mkdir(filepath.Join(writer.MountDir(), dir), 0o755))
			for i := range 30 {
				must.Succeed(t, os.WriteFile(filepath.Join(writer.MountDir(), dir, fmt.Sprint(i)), []byte(dir), 0o644))
			}
			last, err := os.ReadFile(filepath.Join(reader.MountDir(), dir, "29"))
			must.Succeed(t, err)
			must.Equal(t, string(last), dir)
		}
	}
	agree(older, newer)
}
