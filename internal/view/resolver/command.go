package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// script turns the placeholders of a command into the shell's own parameters, so
// that what they stand for is never parsed.
func script(command string) (string, error) {
	if strings.TrimSpace(command) == "" {
		return "", fault.Usage.Errorf("the resolver is empty")
	}
	var out strings.Builder
	var quote byte
	for i := 0; i < len(command); i++ {
		c, next := command[i], byte(0)
		if i+1 < len(command) {
			next = command[i+1]
		}
		n := strings.IndexByte("OABP", next) + 1
		switch {
		case c == '\\' && quote != '\'' && next != 0:
			out.WriteString(command[i : i+2])
		case c == '%' && next == '%':
			out.WriteByte('%')
		case c == '%' && next == 'L':
			out.WriteByte('7') // the length of a conflict marker
		case c == '%' && n > 0:
			// A longer string is likely to be a script for another shell.
			if next == 'P' && quote != 0 && (command[i-1] != quote || !strings.HasPrefix(command[i+2:], string(quote))) {
				return "", fault.Usage.Errorf("%%P is part of a quoted string, where a file's name could be run as a command").
					WithHint("pass %%P as an argument of its own")
			}
			fmt.Fprintf(&out, map[byte]string{0: `"${%d}"`, '"': `${%d}`, '\'': `'"${%d}"'`}[quote], n)
		default:
			if c == quote {
				quote = 0
			} else if quote == 0 && (c == '"' || c == '\'') {
				quote = c
			}
			out.WriteByte(c)
			continue
		}
		i++
	}
	return out.String(), nil
}

// Check refuses what cannot be a resolver.
func Check(name string) error {
	_, err := script(name)
	return err
}

// plainExtension is all of a file's name that goes into a temporary one.
var plainExtension = regexp.MustCompile(`^\.[A-Za-z0-9]{1,16}$`)

func (r Resolver) byCommand(ctx context.Context, command string, p tree.Path, versions [3]objects.Content) (none objects.Content, err error) {
	text, err := script(command)
	if err != nil {
		return none, err
	}
	dir, err := os.MkdirTemp(r.Dir, "ivy-resolve-")
	if err != nil {
		return none, err
	}
	defer os.RemoveAll(dir)
	var files []string
	for i, name := range []string{"base", "ours", "theirs"} {
		files = append(files, filepath.Join(dir, name+plainExtension.FindString(path.Ext(p.Name()))))
		if err := r.export(ctx, versions[i], files[i]); err != nil {
			return none, err
		}
	}
	status, err := r.Run(ctx, []string{"/bin/sh", "-c", text, "ivy", files[0], files[1], files[2], string(p)})
	if err != nil {
		return none, err
	}
	if status != 0 {
		return none, Declined(fmt.Sprintf("the resolver exited with status %d", status))
	}
	if info, err := os.Stat(files[1]); errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return none, Declined("the resolver left no file at %A")
	}
	f, err := os.Open(files[1])
	if err != nil {
		return none, err
	}
	defer f.Close()
	w := r.Vault.NewWriter(ctx)
	_, _ = w.ReadFrom(f) // it keeps its first error for Close
	return w.Close()
}

func (r Resolver) export(ctx context.Context, c objects.Content, name string) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return cmp.Or(r.Vault.Stream(ctx, c, 0, c.Size, objects.Dense(f)), f.Close())
}
