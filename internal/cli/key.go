package cli

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/textfile"
	"github.com/spf13/cobra"
	xterm "golang.org/x/term"
)

const passphraseHelp = `

The passphrase comes from --passphrase-file, else from $IVY_PASSPHRASE, else from
the terminal.`

// The key commands run in the client, which has the terminal, and which can
// afford the quarter of a gigabyte that scrypt takes.
func keyCommand(a *app) *cobra.Command {
	var file string
	c := parent(&cobra.Command{
		Use: "key", Short: "Back up and restore this home's identity",
		Example: "  ivy key export ivy-key.age",
	}, with(&cobra.Command{
		Use: "export [FILE]", Short: "Write the identity, under a passphrase", Args: cobra.MaximumNArgs(1),
		Long:    "Write the identity to FILE or stdout as an age file, under a passphrase." + passphraseHelp,
		Example: "  ivy key export ivy-key.age",
		RunE:    func(_ *cobra.Command, args []string) error { return a.exportKey(append(args, "-")[0], file) },
	}, inClient), with(&cobra.Command{
		Use: "import [FILE]", Short: "Give an empty home a backed-up identity", Args: cobra.MaximumNArgs(1),
		Long:    "Give an empty home the identity in FILE or on stdin, to replace a lost machine." + passphraseHelp,
		Example: "  ivy key import ivy-key.age\n  ivy peer add ADDR && ivy sync",
		RunE:    func(_ *cobra.Command, args []string) error { return a.importKey(append(args, "-")[0], file) },
	}, inClient))
	c.PersistentFlags().StringVar(&file, "passphrase-file", "", "read the passphrase from the first line of this `FILE`")
	return c
}

type backupJSON struct {
	Backup string `json:"backup"`
}

func (a *app) exportKey(name, passphraseFile string) error {
	if err := a.writeBackup(name, passphraseFile); err != nil {
		return err
	}
	_ = home.NoteExported(a.server.Dir()) // without the note, there is one needless hint
	return nil
}

func (a *app) writeBackup(name, passphraseFile string) error {
	backup, err := home.Backup(a.server.Dir(), func() (string, error) { return a.passphrase(passphraseFile, true) })
	switch {
	case err != nil:
		return err
	case name == "-" && a.json:
		return emit(a, backupJSON{string(backup)})
	case name == "-":
		_, err := a.out.Write(backup)
		return err
	}
	f, err := a.call.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fault.Precondition.Errorf("%w", err).WithHint("a backup never overwrites a file: choose another name")
	}
	if err != nil {
		return err
	}
	_, err = f.Write(backup)
	return errors.Join(err, f.Sync(), f.Close())
}

func (a *app) importKey(name, passphraseFile string) error {
	if home.Exists(a.server.Dir()) {
		return home.ErrOccupied
	}
	backup, err := a.readSmall(name, home.MaxBackup)
	if err != nil {
		return err
	}
	id, err := home.OpenBackup(backup, func() (string, error) { return a.passphrase(passphraseFile, false) })
	if err != nil {
		return err
	}
	if err := home.Import(a.server.Dir(), id); err != nil {
		return err
	}
	_ = home.NoteExported(a.server.Dir()) // without the note, there is one needless hint
	a.notef("restored the identity %s", id.Key().Short())
	a.hint("before you write, run `ivy peer add` with another member's address, and `ivy sync`")
	return nil
}

// openInput opens a file that the user named, or stdin for "-".
func (a *app) openInput(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(a.call.Stdin), nil
	}
	f, err := a.call.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.Missing.Errorf("%w", err)
	}
	return f, err
}

func (a *app) readSmall(name string, limit int64) ([]byte, error) {
	r, err := a.openInput(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	b, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(b)) > limit {
		return nil, fault.Usage.Errorf("%s is larger than the limit of %d bytes", name, limit)
	}
	return b, err
}

func (a *app) passphrase(file string, confirm bool) (string, error) {
	if file != "" {
		b, err := a.readSmall(file, home.MaxBackup)
		if err != nil {
			return "", err
		}
		text, err := textfile.Decode(b)
		line, _, _ := strings.Cut(string(text), "\n")
		return strings.TrimSuffix(line, "\r"), err
	}
	if secret := a.call.Getenv("IVY_PASSPHRASE"); secret != "" {
		return secret, nil
	}
	if !xterm.IsTerminal(int(a.call.Fd(0))) {
		return "", fault.Usage.Errorf("no passphrase, and stdin is no terminal to ask on").
			WithHint("give --passphrase-file, or set IVY_PASSPHRASE")
	}
	secret, err := a.askSecret("Passphrase: ")
	if err != nil || !confirm {
		return secret, err
	}
	again, err := a.askSecret("Once more: ")
	if err == nil && again != secret {
		err = fault.Usage.Errorf("the two passphrases differ")
	}
	return secret, err
}

func (a *app) askSecret(prompt string) (string, error) {
	// A terminal in raw mode sees Ctrl-C as input, so it is always restored.
	fd := int(a.call.Fd(0))
	old, err := xterm.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	secret, err := xterm.NewTerminal(struct {
		io.Reader
		io.Writer
	}{a.call.Stdin, a.call.Stderr}, "").ReadPassword(prompt)
	if errors.Is(err, io.EOF) {
		err = fault.Usage.Errorf("no passphrase was given")
	}
	return secret, errors.Join(err, xterm.Restore(fd, old))
}
