package kv

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// agreeWith compares c with a map in which a removal is an empty string.
func agreeWith(t *testing.T, c *Changes, want map[string]string, lo, hi string) {
	t.Helper()
	var got, expected []string
	for p, err := range c.Scan(lo, hi) {
		must.Do(err)
		got = append(got, p.Key+"="+string(p.Value))
	}
	for _, key := range slices.Sorted(maps.Keys(want)) {
		if key >= lo && key < hi {
			expected = append(expected, key+"="+want[key])
		}
		value := must.Get(c.Get(key))
		must.Equal(t, value != nil, true)
		must.Equal(t, string(value), want[key])
		must.Equal(t, must.Get(c.Get(key+"!")) == nil, true)
	}
	must.Equal(t, strings.Join(got, " "), strings.Join(expected, " "))
}

func TestSpilledChangesReadLikeAMap(t *testing.T) {
	for seed := range uint64(3) {
		r, s := rand.New(rand.NewPCG(seed, 0)), &Spill{Dir: t.TempDir(), Limit: 2000 << seed}
		key := func() string { return fmt.Sprintf("%04d", r.IntN(500)) }
		all, want := &Changes{}, map[string]string{}
		for range 25 {
			before, wantBefore := all.Clone(), maps.Clone(want)
			step := &Changes{}
			for range r.IntN(1 << r.IntN(11)) {
				k, value := key(), strings.Repeat(key(), r.IntN(3)*r.IntN(20))
				step.Set(k, []byte(value))
				step.Relieve(s)
				want[k] = value
			}
			all = Overlay(all, step)
			all.Relieve(s)
			must.Equal(t, all.held() <= s.Limit, true)
			agreeWith(t, all, want, key(), key())
			agreeWith(t, before, wantBefore, "", End(""))
		}
		must.Equal(t, all.Spilled(), true)
		must.Equal(t, len(all.layers) < 4*fanIn, true)
		must.Equal(t, len(must.Get(os.ReadDir(s.Dir))), 0)
	}
}

func TestChangesStayInMemoryIfTheDiskRefuses(t *testing.T) {
	full := &Spill{Dir: t.TempDir(), Room: func(int64) bool { return false }}
	gone := &Spill{Dir: filepath.Join(t.TempDir(), "gone")}
	for _, s := range []*Spill{nil, full, gone} {
		c := &Changes{}
		c.Set("k", []byte("v"))
		must.Equal(t, c.Relieve(s), false)
		agreeWith(t, c, map[string]string{"k": "v"}, "", End(""))
	}
}

func TestADamagedRunIsAnError(t *testing.T) {
	c := &Changes{}
	c.Set("key", []byte("value"))
	must.Equal(t, c.Relieve(&Spill{Dir: t.TempDir()}), true)
	must.Get(c.layers[0].run.file.WriteAt([]byte("V"), 5))
	_, err := c.Get("key")
	must.Equal(t, err != nil, true)
	failures := 0
	for _, err := range Prefix(c, "") {
		must.Equal(t, err != nil, true)
		failures++
	}
	must.Equal(t, failures, 1)
}

func TestOpenRemovesTheRunOfACrash(t *testing.T) {
	dir := t.TempDir()
	must.Do(must.Get(Open(dir, Options{})).Close())
	left := filepath.Join(dir, spillPrefix+"1")
	must.Do(os.WriteFile(left, nil, 0o600))
	must.Do(must.Get(Open(dir, Options{})).Close())
	_, err := os.Stat(left)
	must.Equal(t, os.IsNotExist(err), true)
}
