package kv

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"hash/maphash"
	"iter"
	"os"
	"sort"
	"strings"
	"sync/atomic"
)

// pageSize is how much of a run is read to find one key.
const pageSize = 4 << 10

// run is sorted pairs, removals too, in a file that has no name. It never changes, and is
// safe for concurrent use. The file closes when the run is collected, if not before.
type run struct {
	file   *os.File
	pages  []page
	filter filter
	recent [16]atomic.Pointer[loadedPage]
}

// page is a stretch of a run: each key and each value after its length.
type page struct {
	last   string // its last key
	offset int64
	length int
	sum    uint32
}

type loadedPage struct {
	number int
	data   []byte
}

// writeRun copies at most n sorted pairs to file, and counts them and their bytes.
func writeRun(file *os.File, pairs iter.Seq2[Pair, error], n int) (l layer, err error) {
	r := &run{file: file, filter: make(filter, n/4+1)}
	w := bufio.NewWriterSize(file, 256<<10)
	var data []byte
	var last string
	var offset int64
	endPage := func() {
		r.pages = append(r.pages, page{strings.Clone(last), offset, len(data), crc32.ChecksumIEEE(data)})
		_, _ = w.Write(data) // Flush reports it
		offset += int64(len(data))
		data = data[:0]
	}
	for p, err := range pairs {
		if err != nil {
			return l, err
		}
		data = append(binary.AppendUvarint(data, uint64(len(p.Key))), p.Key...)
		data = append(binary.AppendUvarint(data, uint64(len(p.Value))), p.Value...)
		last = p.Key
		r.filter.add(hashOf(p.Key))
		l.keys++
		l.bytes += p.Size()
		if len(data) >= pageSize {
			endPage()
		}
	}
	if len(data) > 0 {
		endPage()
	}
	l.Reader, l.run = r, r
	return l, w.Flush()
}

func (r *run) load(number int) ([]byte, error) {
	slot := &r.recent[number%len(r.recent)]
	if known := slot.Load(); known != nil && known.number == number {
		return known.data, nil
	}
	p := r.pages[number]
	data := make([]byte, p.length)
	if _, err := r.file.ReadAt(data, p.offset); err != nil {
		return nil, fmt.Errorf("read a temporary file: %w", err)
	}
	if crc32.ChecksumIEEE(data) != p.sum {
		return nil, errors.New("a temporary file came back changed from the disk")
	}
	slot.Store(&loadedPage{number, data})
	return data, nil
}

// cut takes the first field off a page that has passed its checksum.
func cut(data []byte) (field, rest []byte) {
	n, size := binary.Uvarint(data)
	end := size + int(n)
	return data[size:end:end], data[end:]
}

// pageOf returns the number of the first page that does not end before key.
func (r *run) pageOf(key string) int {
	return sort.Search(len(r.pages), func(i int) bool { return r.pages[i].last >= key })
}

func (r *run) Get(key string) ([]byte, error) {
	number := r.pageOf(key)
	if number == len(r.pages) {
		return nil, nil
	}
	data, err := r.load(number)
	for len(data) > 0 {
		var k, value []byte
		k, data = cut(data)
		value, data = cut(data)
		if string(k) == key {
			return value, nil
		}
	}
	return nil, err
}

func (r *run) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		for number := r.pageOf(lo); number < len(r.pages); number++ {
			data, err := r.load(number)
			if err != nil {
				yield(Pair{}, err)
				return
			}
			for len(data) > 0 {
				var key, value []byte
				key, data = cut(data)
				value, data = cut(data)
				if string(key) < lo {
					continue
				}
				if string(key) >= hi || !yield(Pair{string(key), value}, nil) {
					return
				}
			}
		}
	}
}

// filter is a Bloom filter that keeps the bits of a key in one word. With a word for
// every four keys, it spares the read for all but about one absent key in 200.
// It is safe for concurrent use.
type filter []atomic.Uint64

var filterSeed = maphash.MakeSeed()

func hashOf(key string) uint64 { return maphash.String(filterSeed, key) }

func (f filter) place(hash uint64) (word *atomic.Uint64, bits uint64) {
	for i := range 5 {
		bits |= 1 << (hash >> (6 * i) & 63)
	}
	return &f[(hash>>32)*uint64(len(f))>>32], bits
}

func (f filter) add(hash uint64) {
	word, bits := f.place(hash)
	word.Or(bits)
}

func (f filter) mayHave(hash uint64) bool {
	word, bits := f.place(hash)
	return word.Load()&bits == bits
}
