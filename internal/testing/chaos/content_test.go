package chaos

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
)

// All that the test writes is made of cells, each of which starts with the ID of its
// content and its place in it. So any file can be traced back to the writes that made it.
const cellSize = 64

// contentID names the bytes of a write. Zero is no content.
type contentID uint32

// content is the bytes of a write. One of a single cell is a patch, which is written
// over a cell of a file. Any other is stored whole, or appended.
type content struct {
	id    contentID
	bytes []byte
}

func (c content) isPatch() bool { return len(c.bytes) == cellSize }

// library holds every content that has been made.
type library struct{ contents []content }

// add makes a new content, which does not compress.
func (l *library) add(cells int) content {
	c := content{contentID(len(l.contents) + 1), make([]byte, cells*cellSize)}
	var key [32]byte
	binary.BigEndian.PutUint32(key[:], uint32(c.id))
	_, _ = rand.NewChaCha8(key).Read(c.bytes) // never fails
	for i := range cells {
		binary.BigEndian.PutUint32(c.bytes[i*cellSize:], uint32(c.id))
		binary.BigEndian.PutUint32(c.bytes[i*cellSize+4:], uint32(i))
	}
	l.contents = append(l.contents, c)
	return c
}

// cell is a place in a content. The zero value is a hole, which a patch past the end leaves.
type cell struct {
	content contentID
	index   int
}

// identify finds where the bytes of one cell come from.
func (l *library) identify(raw []byte) (found cell, ok bool) {
	found.content = contentID(binary.BigEndian.Uint32(raw))
	found.index = int(binary.BigEndian.Uint32(raw[4:]))
	if found.content == 0 {
		return found, bytes.Equal(raw, make([]byte, cellSize))
	}
	if int(found.content) > len(l.contents) {
		return found, false
	}
	source := l.get(found.content).bytes
	start := found.index * cellSize
	return found, start < len(source) && bytes.Equal(raw, source[start:start+cellSize])
}

func (l *library) get(id contentID) content { return l.contents[id-1] }

func (l *library) isPatch(c cell) bool { return c.content != 0 && l.get(c.content).isPatch() }

// trace lists the contents that make up a file. It fails unless the file is a series
// of whole contents, with nothing but patches written over them.
func (l *library) trace(file []byte) ([]contentID, error) {
	if len(file)%cellSize != 0 {
		return nil, fmt.Errorf("no writes add up to %d bytes", len(file))
	}
	var cells []cell
	for raw := range slices.Chunk(file, cellSize) {
		found, ok := l.identify(raw)
		if !ok {
			return nil, fmt.Errorf("nobody wrote the bytes at %d", len(cells)*cellSize)
		}
		cells = append(cells, found)
	}
	var ids []contentID
	end := 0 // of the last content that was found whole
	for at, c := range cells {
		switch {
		case l.isPatch(c):
			ids = append(ids, c.content)
		case at < end:
			// The cell belongs to that content.
		case c.content == 0:
			if !slices.ContainsFunc(cells[at:], l.isPatch) {
				return nil, fmt.Errorf("no patch explains the hole at %d", at*cellSize)
			}
		default:
			start := at - c.index
			if start < end || !l.startsWith(cells[start:], c.content) {
				return nil, fmt.Errorf("the file has only a part of content %d, at %d", c.content, at*cellSize)
			}
			end = start + len(l.get(c.content).bytes)/cellSize
			ids = append(ids, c.content)
		}
	}
	return ids, nil
}

// startsWith reports whether cells start with all of a content, patches aside.
func (l *library) startsWith(cells []cell, id contentID) bool {
	length := len(l.get(id).bytes) / cellSize
	if len(cells) < length {
		return false
	}
	for i, c := range cells[:length] {
		if c != (cell{id, i}) && !l.isPatch(c) {
			return false
		}
	}
	return true
}
