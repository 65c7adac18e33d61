package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// moduleRoot is where this module starts, from this package's directory.
const moduleRoot = "../../.."

// commitID is the full hash of a git commit.
type commitID string

// release is a version whose users were given the promises.
type release struct {
	commit commitID
	// packages are its public packages.
	packages []string
	// unstable has the methods that it documents as free to change. They must still exist.
	unstable []string
	// unlisted has command lines with the names and flags that its help leaves out.
	unlisted []string
}

var releases = []release{{
	commit:   "540ea33486970c4a02ce21b6d088c2985ff6ae35",
	packages: []string{"objects", "refs", "tree", "conflict", "fsck", "sync"},
	unstable: []string{"tree.State.Folded", "tree.Txn.Apply", "tree.Txn.Set", "sync.Node.Attach"},
	unlisted: []string{
		"umount", "rm -R", "cp -R -f", "mv -f", "chmod -w", "diff --name-status -u",
		"du -b", "get -r", "put -r", "ls -a -A -1",
	},
}}

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// built is a release that is ready to run.
type built struct {
	release
	sourceDir string
	program   rig.Program
}

// The race detector is for the code under test. A release cannot be mended.
const withoutRace = "-race=false"

func TestReleases(t *testing.T) {
	for _, r := range releases {
		t.Run(string(r.commit[:7]), func(t *testing.T) {
			old := build(t, r)
			tests := map[string]func(*testing.T, built){
				"api":               testAPI,
				"commands":          testCommands,
				"homes":             testHomes,
				"old_owner":         func(t *testing.T, old built) { testSharing(t, old.program, rig.Current) },
				"new_owner":         func(t *testing.T, old built) { testSharing(t, rig.Current, old.program) },
				"mounts":            func(t *testing.T, old built) { testMounts(t, old.program, rig.Current) },
				"rivals":            func(t *testing.T, old built) { testRivalsHeal(t, old.program, rig.Current) },
				"small_pieces":      func(t *testing.T, old built) { testSmallPieces(t, old.program, rig.Current) },
				"void_chain":        func(t *testing.T, old built) { testVoidChain(t, old.program, rig.Current) },
				"admins":            func(t *testing.T, old built) { testAdmins(t, old.program, rig.Current) },
				"purge":             func(t *testing.T, old built) { testPurge(t, old.program, rig.Current) },
				"old_node":          func(t *testing.T, old built) { testStorageNode(t, old.program, rig.Current) },
				"new_node":          func(t *testing.T, old built) { testStorageNode(t, rig.Current, old.program) },
				"old_node_recovery": testRecoveryThroughOldNode,
				"old_in_closed":     testOldInClosedNetwork,
				"old_bundles":       func(t *testing.T, old built) { testBundles(t, old.program, rig.Current) },
				"new_bundles":       func(t *testing.T, old built) { testBundles(t, rig.Current, old.program) },
			}
			for name, test := range tests {
				t.Run(name, func(t *testing.T) {
					t.Parallel()
					test(t, old)
				})
			}
		})
	}
}

// build compiles a release. Its source stays in the user's cache directory,
// since Go reuses its work only for source at the same path.
func build(t *testing.T, r release) built {
	t.Helper()
	find := exec.Command("git", "-C", moduleRoot, "cat-file", "-e", string(r.commit))
	if err := find.Run(); err != nil {
		rig.Missing(t, fmt.Sprintf("git is missing, or its history lacks the commit %s: %v", r.commit, err))
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	sourceDir := filepath.Join(cache, "ivy-compat", string(r.commit))
	if _, err := os.Stat(sourceDir); err != nil {
		extract(t, r.commit, sourceDir)
	}
	program, err := rig.Build(sourceDir, t.TempDir(), withoutRace)
	must.Succeed(t, err)
	return built{r, sourceDir, program}
}

// extract writes the files of a commit to dir, which appears whole or not at all.
func extract(t *testing.T, commit commitID, dir string) {
	t.Helper()
	partial := fmt.Sprint(dir, ".partial-", os.Getpid())
	must.Succeed(t, os.MkdirAll(partial, 0o755))
	defer os.RemoveAll(partial)
	archive := filepath.Join(t.TempDir(), "source.tar")
	for _, command := range []*exec.Cmd{
		exec.Command("git", "-C", moduleRoot, "archive", "-o", archive, string(commit)),
		exec.Command("tar", "-x", "-f", archive, "-C", partial),
	} {
		if out, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command, err, out)
		}
	}
	// The rename fails if another run was faster, which is as good.
	if err := os.Rename(partial, dir); !os.IsExist(err) {
		must.Succeed(t, err)
	}
}
