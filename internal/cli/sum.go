package cli

import (
	"encoding/hex"
	"strings"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"github.com/spf13/cobra"
)

type sumJSON struct {
	pathJSON
	Name   string `json:"name"`
	SHA256 string `json:"sha256"`
}

func sumCommand(a *app) *cobra.Command {
	return a.takesStale(&cobra.Command{
		Use: "sum PATH...", Short: "Print the SHA-256 of files", Args: cobra.MinimumNArgs(1),
		Long: `Print the SHA-256 of each file at or under PATH, in the form that sha256sum -c takes.
Names are relative to PATH. Symlinks under it are left out.`,
		Example: "  ivy sum /releases/v2 >SHA256SUMS\n  ivy sum /notes | (cd notes && sha256sum -c)",
		RunE: func(c *cobra.Command, args []string) error {
			ctx := c.Context()
			return a.eachGuarded(ctx, args, func(src source, arg edit.Arg) error {
				e, err := arg.Find(src.entries, true)
				if err != nil {
					return err
				}
				return src.Sum(ctx, e, arg.Name(), a.readOptions(), a.showSum)
			})
		},
	})
}

var sumEscapes = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`)

func (a *app) showSum(sum home.Checksum) error {
	digest, name := hex.EncodeToString(sum.SHA256[:]), sum.Name
	if a.json {
		return emit(a, sumJSON{pathOf(sum.Path), name, digest})
	}
	if name == "-" { // which sha256sum would take for stdin
		name = "./-"
	}
	if escaped := sumEscapes.Replace(name); escaped != name && !a.null {
		digest = `\` + digest
		name = escaped
	}
	a.line(digest + "  " + name)
	_, err := a.out.Write(nil) // a closed pipe ends a long list
	return err
}
