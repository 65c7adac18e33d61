package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"
	"strconv"

	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

// The Makefile sets these. Without it, the build information of Go stands in.
var release, commit string

type versionJSON struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Format   int    `json:"format"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func version() versionJSON {
	v := versionJSON{Version: release, Commit: commit, Format: objects.FormatVersion, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(v.Version, info.Main.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				v.Commit = cmp.Or(v.Commit, setting.Value)
			}
		}
	}
	return v
}

func versionCommand(a *app) *cobra.Command {
	return with(&cobra.Command{
		Use: "version", Short: "Print the build and the version of the stored format", Args: cobra.NoArgs,
		Example: "  ivy version --json",
		RunE: func(*cobra.Command, []string) error {
			v := version()
			if a.json {
				return emit(a, v)
			}
			return a.fields(field{"ivy", v.Version}, field{"commit", cmp.Or(v.Commit, "unknown")},
				field{"format", strconv.Itoa(v.Format)}, field{"built", v.Go + " " + v.Platform})
		},
	}, inClient, homeless)
}
