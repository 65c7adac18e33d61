package layout_test

import (
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// caller has no settings, and names only absolute paths.
type caller struct{}

func (caller) Getenv(string) string   { return "" }
func (caller) Abs(path string) string { return path }
func (caller) CheckPath(string) error { return nil }
func (caller) OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(path, flag, perm)
}

func TestTheGoldenRemoteRestores(t *testing.T) {
	ctx, dir, remote := t.Context(), t.TempDir(), t.TempDir()
	must.Succeed(t, os.CopyFS(remote, os.DirFS("testdata/remote1")))
	must.Succeed(t, home.Create(dir, refs.IdentityFrom(refs.Seed{1})))
	h := must.Get(home.Open(dir, must.Get(config.Open(dir, home.Settings())), slog.New(slog.DiscardHandler)))
	defer func() { must.Succeed(t, h.Close()) }()
	must.Get(h.AddRemote(ctx, home.RemoteRequest{Name: "box", URL: remote, Caller: caller{}}))

	v := must.Get(h.View(ctx, "main"))
	s := must.Get(v.Read(ctx))
	content := must.Get(s.Content(ctx, must.Get(s.Lookup("/note"))))
	var text strings.Builder
	must.Succeed(t, v.Vault(ctx, 0).Stream(ctx, content, 0, content.Size, objects.Dense(&text)))
	must.Equal(t, text.String(), "second\n")
	must.Equal(t, len(must.Get(h.CheckRemote(ctx, "box", home.CheckRequest{View: v, Data: true}))), 0)
}
