package cli

import (
	"bytes"
	"encoding/json"
	"fmt"

	"example.org/ivy/internal/cli/inspect"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func objectCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "object", Short: "Plumbing: print stored blocks",
		Example: "  ivy object show ID",
	}, &cobra.Command{
		Use: "cat ID", Short: "Print a block's bytes as they are stored", Args: cobra.ExactArgs(1),
		Example: "  ivy object cat ID | b3sum",
		RunE: func(_ *cobra.Command, args []string) error {
			_, b, err := a.block(args[0])
			if err != nil {
				return err
			}
			if a.json {
				return emit(a, struct {
					ID    objects.ID `json:"id"`
					Bytes []byte     `json:"base64"`
				}{b.ID(), b.Bytes()})
			}
			a.out.Printf("%s", a.out.Text(string(b.Bytes())))
			return nil
		},
	}, &cobra.Command{
		Use: "show ID", Short: "Print a block decoded, as far as this home's keys reach", Args: cobra.ExactArgs(1),
		Example: "  ivy object show \"$(ivy refs | head -1 | cut -f4)\"",
		RunE:    func(_ *cobra.Command, args []string) error { return a.showObject(args[0]) },
	})
}

// block returns the stored block whose ID is, or starts with, text.
func (a *app) block(text string) (*home.Home, objects.Block, error) {
	prefix, err := home.ParseIDPrefix(text)
	if err != nil {
		return nil, objects.Block{}, err
	}
	h, err := a.home()
	if err != nil {
		return nil, objects.Block{}, err
	}
	b, err := h.Block(prefix)
	return h, b, err
}

func (a *app) showObject(text string) error {
	h, b, err := a.block(text)
	if err != nil {
		return err
	}
	shown, err := inspect.Block(b, h.Vaults())
	if err != nil {
		return err
	}
	if a.json {
		return emit(a, shown)
	}
	flat, err := json.Marshal(shown)
	if err != nil {
		return err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, escapeJSON(flat), "", "  "); err != nil {
		return err
	}
	a.out.Printf("%s\n", indented.Bytes())
	return nil
}

type headJSON struct {
	View      objects.ID `json:"view"`
	Member    refs.Key   `json:"member"`
	Name      string     `json:"name"`
	Log       string     `json:"log"`
	Seq       uint64     `json:"seq"`
	Record    objects.ID `json:"record"`
	Snapshot  objects.ID `json:"snapshot,omitzero"`
	Signature []byte     `json:"signature,omitempty"`
}

func refsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "refs", Short: "Plumbing: list the signed heads of the view's logs", Args: cobra.NoArgs,
		Example: "  ivy refs --json",
		RunE: func(c *cobra.Command, _ []string) error {
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			v.Freshen(c.Context())
			view, heads := v.Lineage.Heads()
			t := a.out.Table("MEMBER", "LOG", "SEQ", "RECORD")
			for _, h := range heads {
				log := h.Tip.Log
				j := headJSON{h.Lineage, log.Member, view.Member(log.Member).Name, log.ID.String(), h.Tip.Seq, h.Tip.Record, h.Snapshot, h.Sig}
				if a.json {
					if err := emit(a, j); err != nil {
						return err
					}
					continue
				}
				id := j.Record.String()
				if a.out.IsTerminal() {
					id = j.Record.Short()
				}
				t.Row(term.Cell{Text: j.Name}, term.Cell{Text: j.Log}, term.Cell{Text: fmt.Sprint(j.Seq), Right: true}, term.Cell{Text: id, Style: term.Key})
			}
			return t.Close()
		},
	}
}
