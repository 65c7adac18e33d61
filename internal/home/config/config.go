// Package config keeps a home's settings in a text file that people may edit.
// Every read sees the file as it is now; every write is atomic and keeps the
// comments. A Config is safe for concurrent use.
//
// A line is `name = value`, and # starts a comment. Either side may be quoted.
package config

import (
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/units"
)

// Config is the settings of one home.
type Config struct {
	path  string
	known schema

	mu     sync.Mutex // guards the fields below, and edits of the file
	values map[string]string
	seen   fs.FileInfo // the file that values came from; nil to read it again
	err    error
}

// Open reads the file config in home, which need not exist. With the error for
// a mistake in the file it still returns a Config, through which to mend it.
func Open(home string, known []Setting) (*Config, error) {
	c := &Config{path: filepath.Join(home, "config"), known: slices.Clone(known), values: map[string]string{}}
	return c, c.Err()
}

// Err returns what is wrong with the file now. While something is, the values
// from before the mistake stay in force.
func (c *Config) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
	return c.err
}

// Lookup returns a setting's value, or an error if the name is unknown.
func (c *Config) Lookup(name string) (Entry, error) {
	s, name, err := c.known.find(name)
	if err != nil {
		return Entry{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
	return c.entry(s, name), nil
}

func (c *Config) entry(s Setting, name string) Entry {
	value, ok := c.values[name]
	if !ok {
		value = s.Default
	}
	return Entry{Name: name, Value: value, Help: s.Help, IsSet: ok}
}

// Get returns a setting's value or default, and "" for an unknown name.
func (c *Config) Get(name string) string {
	e, _ := c.Lookup(name)
	return e.Value
}

// Set checks value and stores it durably.
func (c *Config) Set(name, value string) error {
	name, err := c.known.check(name, value)
	if err == nil {
		_, err = c.edit(name, &value)
	}
	return err
}

// Unset returns a setting to its default. It also removes an unknown name that
// the file has.
func (c *Config) Unset(name string) error {
	_, proper, unknown := c.known.find(name)
	if unknown == nil {
		name = proper
	}
	if found, err := c.edit(name, nil); found || err != nil {
		return err
	}
	return unknown
}

// All returns every setting, and every member of a family that is set, by name.
func (c *Config) All() []Entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
	var all []Entry
	for _, s := range c.known {
		if !s.isFamily() {
			all = append(all, c.entry(s, s.Name))
		}
	}
	for name := range c.values {
		if s, _, _ := c.known.find(name); s.isFamily() {
			all = append(all, c.entry(s, name))
		}
	}
	slices.SortFunc(all, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return all
}

// Family returns the members of a family that are set, by the rest of their names.
func (c *Config) Family(prefix string) map[string]string {
	prefix = strings.TrimSuffix(prefix, ".") + "."
	members := map[string]string{}
	for _, e := range c.All() {
		if rest, ok := strings.CutPrefix(e.Name, prefix); ok && e.IsSet {
			members[rest] = e.Value
		}
	}
	return members
}

// Bool returns a setting that [ParseBool] reads.
func (c *Config) Bool(name string) bool { return typed(c, name, ParseBool) }

// Size returns a setting such as 500MB, in bytes.
func (c *Config) Size(name string) int64 { return typed(c, name, units.ParseSize) }

// Duration returns a setting such as 14d.
func (c *Config) Duration(name string) time.Duration { return typed(c, name, units.ParseDuration) }

// List returns the items of a setting, which commas or spaces separate.
func (c *Config) List(name string) []string {
	return strings.FieldsFunc(c.Get(name), func(r rune) bool { return r == ',' || isBlank(r) })
}

// typed gives the zero value for text that parse refuses, which the setting's
// Check is there to keep out.
func typed[T any](c *Config, name string, parse func(string) (T, error)) T {
	value, _ := parse(c.Get(name))
	return value
}
