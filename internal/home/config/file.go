package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/textfile"
)

const (
	maxFile = 1 << 20
	// A file this fresh may change again without its time doing so.
	timeGrain = 2 * time.Second
)

// refresh takes in a changed file. One with a mistake leaves the last good
// values in force, and its error in c.err.
func (c *Config) refresh() {
	info, err := os.Stat(c.path)
	if err == nil && c.seen != nil && os.SameFile(info, c.seen) &&
		info.Size() == c.seen.Size() && info.ModTime().Equal(c.seen.ModTime()) {
		return
	}
	c.seen = nil
	lines, err := c.read()
	c.err = err
	if err != nil {
		return
	}
	values, err := c.evaluate(lines)
	c.err = err
	if err != nil {
		return
	}
	c.values = values
	if info != nil && time.Since(info.ModTime()).Abs() > timeGrain {
		c.seen = info
	}
}

// read returns the file's lines, not yet checked.
func (c *Config) read() ([]string, error) {
	f, err := os.Open(c.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Read(f, maxFile)
	if err != nil {
		return nil, fault.KindOf(err).Errorf("%s: %w", c.path, err)
	}
	if len(text) == 0 {
		return nil, nil
	}
	return strings.Split(strings.TrimSuffix(string(text), "\n"), "\n"), nil
}

// evaluate returns the values that lines set. Of two for one name the last wins.
func (c *Config) evaluate(lines []string) (map[string]string, error) {
	values := map[string]string{}
	for i, text := range lines {
		l, err := parseLine(text)
		if err == nil && l.name != "" {
			l.name, err = c.known.check(l.name, l.value)
			values[l.name] = l.value
		}
		if err != nil {
			return nil, fault.Usage.Errorf("%s, line %d: %w", c.path, i+1, err)
		}
	}
	return values, nil
}

// edit sets name to *value where the file first names it, or removes it if value
// is nil. It reports whether the file named it. Other lines stay as they are,
// mistakes included, so that a file can be mended one setting at a time.
func (c *Config) edit(name string, value *string) (found bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	lines, err := c.read()
	if err != nil {
		return false, err
	}
	var out strings.Builder
	for _, text := range lines {
		l, _ := parseLine(text)
		if _, proper, err := c.known.find(l.name); err == nil {
			l.name = proper
		}
		switch {
		case l.name != name || name == "":
			out.WriteString(text + "\n")
			continue
		case value != nil && !found:
			out.WriteString(assignment(name, *value, l.comment).text + "\n")
		case l.comment != "":
			out.WriteString(trim(l.comment) + "\n")
		}
		found = true
	}
	if !found {
		if value == nil {
			return false, nil
		}
		out.WriteString(assignment(name, *value, "").text + "\n")
	}
	if out.Len() > maxFile {
		return found, fault.Usage.Errorf("%s would be longer than the limit of %d bytes", c.path, maxFile)
	}
	if err := c.write(out.String()); err != nil {
		return found, err
	}
	// This holds even while another line keeps the file from being taken in.
	delete(c.values, name)
	if value != nil {
		c.values[name] = *value
	}
	c.seen = nil
	return found, nil
}

func (c *Config) write(text string) error {
	// People keep their settings elsewhere and link to them.
	path, err := filepath.EvalSymlinks(c.path)
	if err != nil {
		path = c.path
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
	}
	return disk.Replace(path, []byte(text))
}
