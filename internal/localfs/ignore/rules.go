// Package ignore decides which paths a walk leaves out, by the rules of
// gitignore. Patterns and paths are bytes, and matching one against the other
// costs at most the product of their lengths.
//
// Paths are slash-separated and relative to the root of the walk, with no
// slash at either end.
package ignore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/textfile"
)

// FileName is the name of the file that holds a directory's rules.
const FileName = ".ivyignore"

// MaxFileSize bounds such a file.
const MaxFileSize = 1 << 20

// Rules is an immutable set of patterns, safe to share between goroutines.
// A nil *Rules ignores nothing.
type Rules struct {
	files []ruleFile // weakest first
}

type ruleFile struct {
	prefix   string // "" or a directory and a slash
	patterns []pattern
}

// With returns r and the rules in text, the decoded content of an ignore file
// in dir ("" for the root). Deeper files win, then later files, then later lines.
func (r *Rules) With(dir string, text []byte) *Rules {
	var f ruleFile
	for line := range strings.SplitSeq(string(text), "\n") {
		if p, ok := parsePattern(line); ok {
			f.patterns = append(f.patterns, p)
		}
	}
	if f.patterns == nil {
		return r
	}
	if dir != "" {
		f.prefix = dir + "/"
	}
	var files []ruleFile
	if r != nil {
		files = r.files
	}
	// Of two files that apply to one path, the deeper has the longer prefix.
	at := len(files)
	for at > 0 && len(files[at-1].prefix) > len(f.prefix) {
		at--
	}
	return &Rules{slices.Concat(files[:at], []ruleFile{f}, files[at:])}
}

// Load is [Rules.With] for a local file of at most 1 MiB. It returns r if the
// file is missing, or is not a regular file: opening a FIFO would hang a walk.
func (r *Rules) Load(dir, file string) (*Rules, error) {
	info, err := os.Stat(file)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && !info.Mode().IsRegular() {
		return r, nil
	}
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return r.Read(dir, f)
}

// Read is [Rules.Load] for a file that is open.
func (r *Rules) Read(dir string, f *os.File) (*Rules, error) {
	if info, err := f.Stat(); err == nil && !info.Mode().IsRegular() {
		return r, nil
	}
	return r.Parse(dir, f.Name(), f)
}

// Parse is [Rules.Load] for the bytes of a file that errors call name.
func (r *Rules) Parse(dir, name string, file io.Reader) (*Rules, error) {
	text, err := textfile.Read(file, MaxFileSize)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	return r.With(dir, text), nil
}

// Patterns returns the rules of a root whose ignore file has these lines.
func Patterns(lines []string) *Rules {
	var none *Rules
	return none.With("", []byte(strings.Join(lines, "\n")))
}

// Match reports whether path is ignored, given that its parents are not.
// It does not allocate.
func (r *Rules) Match(path string, isDir bool) bool {
	if r == nil {
		return false
	}
	name := path[strings.LastIndexByte(path, '/')+1:]
	for _, f := range slices.Backward(r.files) {
		below, ok := strings.CutPrefix(path, f.prefix)
		if !ok || below == "" {
			continue
		}
		for i := len(f.patterns) - 1; i >= 0; i-- {
			if p := &f.patterns[i]; p.match(below, name, isDir) {
				return !p.negated
			}
		}
	}
	return false
}

// MatchPath reports whether path or any of its parents is ignored.
func (r *Rules) MatchPath(path string, isDir bool) bool {
	for i := range len(path) {
		if path[i] == '/' && r.Match(path[:i], true) {
			return true
		}
	}
	return r.Match(path, isDir)
}
