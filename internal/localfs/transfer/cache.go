package transfer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io/fs"
	"math"
	"slices"
	"strings"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// The stat cache says which bytes a local file held when it was last read or
// written. It names no blocks and only vouches for content that the view offers,
// so it can neither outlive that content nor matter when it is lost.
const (
	keyCache = "C" // + hash of the lineage and a local path + page: sorted marks

	stampSize = 8
	pageMarks = 2048
	// pathPage is the page that holds the local path, for [ForgetMissing].
	pathPage = math.MaxUint32
)

// mark is a hash of a file's size, times and inode, then the start of its Sum.
type mark [stampSize + 12]byte

func markOf(info Info, c objects.Content) (m mark) {
	var b [32]byte
	for i, n := range []uint64{info.Serial(), uint64(info.Size), uint64(info.Mtime), uint64(info.Ctime)} {
		binary.BigEndian.PutUint64(b[8*i:], n)
	}
	stamp := sha256.Sum256(b[:])
	copy(m[:stampSize], stamp[:])
	copy(m[stampSize:], c.Sum[:])
	return m
}

func compareMarks(a, b mark) int { return bytes.Compare(a[:], b[:]) }

// marks are those of one directory, or of a file that was named by itself.
type marks []mark

// holds reports whether the file is known to hold c.
func (ms marks) holds(info Info, c objects.Content) bool {
	if len(ms) == 0 || info.noCtime || info.Size != c.Size {
		return false
	}
	_, ok := slices.BinarySearchFunc(ms, markOf(info, c), compareMarks)
	return ok
}

// knows reports whether the view has had the file as it is now.
func (ms marks) knows(info Info) bool {
	_, ok := slices.BinarySearchFunc(ms, markOf(info, objects.Content{}), func(a, b mark) int {
		return bytes.Compare(a[:stampSize], b[:stampSize])
	})
	return ok && !info.noCtime
}

func (s *Session) cacheKey(path string, page uint32) string {
	sum := sha256.Sum256(append(s.Lineage[:len(s.Lineage):len(s.Lineage)], path...))
	return keyCache + string(binary.BigEndian.AppendUint32(sum[:12], page))
}

func (s *Session) recall(path string) (ms marks) {
	for page := 0; s.Issuer == nil && len(ms) == page*pageMarks; page++ {
		value, _ := s.Vault.Store().Index().Get(s.cacheKey(path, uint32(page))) // without it, files are read again
		for ; len(value) >= len(mark{}); value = value[len(mark{}):] {
			ms = append(ms, mark(value))
		}
	}
	return ms
}

// remember replaces what the cache knows of path.
func (s *Session) remember(path string, items []item) {
	if s.Issuer != nil {
		return
	}
	ms := make(marks, 0, len(items))
	for i := range items {
		if it := &items[i]; !it.skipped && !it.unread && !it.Racy && !it.noCtime && it.ID != (FileID{}) && it.Type != tree.Dir {
			ms = append(ms, markOf(it.Info, it.content))
		}
	}
	slices.SortFunc(ms, compareMarks)
	old := s.recall(path)
	if slices.Equal(ms, old) {
		return
	}
	pairs := []kv.Pair{{Key: s.cacheKey(path, pathPage), Value: []byte(path)}}
	for at := 0; at < max(len(ms), len(old)); at += pageMarks {
		page := ms[min(at, len(ms)):min(at+pageMarks, len(ms))]
		value := make([]byte, 0, len(page)*len(mark{}))
		for _, m := range page {
			value = append(value, m[:]...)
		}
		pairs = append(pairs, kv.Pair{Key: s.cacheKey(path, uint32(at/pageMarks)), Value: value})
	}
	s.Vault.Store().Index().Apply(pairs...)
}

// ForgetMissing frees what the stat cache knows of local paths that are gone.
func ForgetMissing(ctx context.Context, index *kv.DB) error {
	suffix := string(binary.BigEndian.AppendUint32(nil, pathPage))
	var pages []kv.Pair // the removals of those before the path's
	for p, err := range kv.Prefix(index, keyCache) {
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return err
		}
		if len(pages) > 0 && !strings.HasPrefix(p.Key, pages[0].Key[:len(pages[0].Key)-len(suffix)]) {
			pages = nil
		}
		pages = append(pages, kv.Pair{Key: p.Key})
		if strings.HasSuffix(p.Key, suffix) {
			if _, err := Stat(string(p.Value), false); errors.Is(err, fs.ErrNotExist) {
				index.Apply(pages...)
			}
		}
	}
	return nil
}
