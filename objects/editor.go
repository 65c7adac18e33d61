package objects

import (
	"context"
	"slices"
)

// purpose decides where a [Writer] cuts, and how it groups pieces into lists.
type purpose uint8

const (
	// writing leaves both to the content, so that equal bytes get equal sums.
	writing purpose = iota
	// patching cuts up the chunks that it changes, and keeps lists narrow.
	patching
	// appending keeps the lists on the way to the end of the file as short as it can.
	appending
)

const (
	// cell is the size of the pieces that an edit leaves. Smaller ones would be cheaper to
	// change again, and dearer to read.
	cell = 16 << 10
	// headerCell is the part of a file that is a piece by itself, since a database changes it
	// in every commit.
	headerCell = 4 << 10
	// At the end of a file, each piece is at least tailRatio times as large as the next, up
	// to the size from which it is settled. Both are where storing a piece's bytes again
	// costs as much as naming it again in each list.
	tailRatio = 3
	settled   = 8 << 10
	// narrowList is the most pieces that a patch puts in one list. An append lets a list grow
	// to wideList while the pieces at its end wait to be joined.
	narrowList = 32
	wideList   = 128
	// rechunkStep is how much small pieces grow between two searches for a cut among them, each
	// of which reads them all.
	rechunkStep = minChunk * 3 / 4
	// levelCost is what one more level of lists adds to each append, counted in pieces.
	levelCost = 3
)

// NewEditor is [Vault.NewWriter] for a change that writes n bytes, the first at off, into a
// file of this size. The caller copies the rest. A small change then stores little more than
// its own bytes, but its [Sum] may not be the one that those bytes get when written whole:
// see [Vault.Equal].
func (v *Vault) NewEditor(ctx context.Context, size, off, n int64) *Writer {
	w := v.NewWriter(ctx)
	switch {
	case n == 0 || n >= size/2: // writing it all costs about as much
	case off < size:
		w.purpose = patching
	case n < minChunk:
		w.purpose = appending
	}
	return w
}

// share is [Writer.copy] for an edit, which keeps every piece that it does not change.
func (w *Writer) share(p Piece, from, to int64) {
	lo, hi := max(from, p.Offset), min(to, p.Offset+p.Size)
	if lo >= hi || w.err != nil {
		return
	}
	whole := hi-lo == p.Size
	switch {
	case p.Level > 0 && (!whole || hi == to): // what follows the range joins its last list
		pieces, err := w.v.list(p.Content)
		w.fail(err)
		for _, child := range pieces {
			w.share(Piece{child, p.Offset}, from, to)
			p.Offset += child.Size
		}
	case whole && !w.absorbs(p.Content):
		w.cutHere()
		w.v.store.spareContent(p.Content)
		w.grow(p.Size)
		w.add(p.Content)
	case p.Block.IsZero():
		w.copy(p, lo, hi)
	default:
		w.split(p.Content, lo-p.Offset, hi-p.Offset)
	}
}

// absorbs reports whether the bytes that are not yet cut are too few to stand alone, and
// make no more than a cell with p.
func (w *Writer) absorbs(p Content) bool {
	uncut := int64(w.end - w.start)
	return p.Level == 0 && uncut > 0 && uncut < headerCell && uncut+p.Size <= cell
}

// split adds a part of a chunk, cut into cells so that the next change nearby is cheap.
func (w *Writer) split(chunk Content, from, to int64) {
	data := make([]byte, to-from)
	_, err := w.v.ReadAt(chunk, data, from) // it keeps the chunk at hand for its other parts
	w.fail(err)
	for len(data) > 0 && w.err == nil {
		if w.size == headerCell || w.size%cell == 0 {
			w.cutHere()
		}
		room := cell - w.size%cell
		if w.size < headerCell {
			room = headerCell - w.size
		}
		n, _ := w.Write(data[:min(room, int64(len(data)))]) // kept in w.err
		data = data[n:]
		if int64(n) == room {
			w.cutHere()
		}
	}
}

// cutHere makes pieces of all that has been written.
func (w *Writer) cutHere() {
	w.cutAll()
	w.endHole()
	if w.start < w.end && w.err == nil {
		w.store(w.end-w.start, false)
	}
	w.drain(0)
}

// cutTail ends an edit. Its last bytes take in the small pieces before them that are not much
// larger. So sizes fall geometrically towards the end of a file: there are few such pieces, and
// each byte is stored only a few times.
func (w *Writer) cutTail() {
	w.cutAll()
	w.drain(0)
	if w.start == w.end || w.err != nil || len(w.levels) == 0 {
		return
	}
	pieces, size := w.levels[0], int64(w.end-w.start)
	first := len(pieces)
	for ; first > 0 && isBelow(pieces[first-1], min(settled, tailRatio*size)) && size < minChunk; first-- {
		size += pieces[first-1].Size
	}
	data, ok := w.gather(pieces[first:])
	if ok {
		w.levels[0] = pieces[:first]
	}
	w.add(w.putChunk(append(data, w.buf[w.start:w.end]...)))
	w.start = w.end
}

// isBelow reports whether p is a chunk of fewer than size bytes.
func isBelow(p Content, size int64) bool { return p.Size < size && !p.Block.IsZero() }

// lastRun returns where the chunks of fewer than size bytes start that end pieces.
func lastRun(pieces []Content, size int64) int {
	first := len(pieces)
	for first > 0 && isBelow(pieces[first-1], size) {
		first--
	}
	return first
}

// gather returns the bytes of chunks. Joining them only saves space, so an edit goes on
// without those that cannot be read. It tries all, so that one round of fetching is enough.
func (w *Writer) gather(chunks []Content) (data []byte, ok bool) {
	tmp := borrow()
	defer tmp.release()
	ok = true
	for _, c := range chunks {
		part, err := w.v.chunk(c, tmp)
		data = append(data, part...)
		ok = ok && err == nil
	}
	if !ok {
		return nil, false
	}
	return data, true
}

func (w *Writer) putChunk(data []byte) Content {
	c, err := w.chunkOf(data)
	w.fail(err)
	return c
}

// addEdited is [Writer.add] for an edit. A list that is shared ends those below it.
func (w *Writer) addEdited(p Content) {
	for level := range int(p.Level) {
		w.closeEvenly(level)
	}
	w.levels[p.Level] = append(w.levels[p.Level], p)
	if len(w.levels[p.Level]) == maxList {
		w.closeEvenly(int(p.Level))
	}
}

// closeEvenly makes narrow lists of the open pieces of a level, as a B-tree splits a node.
func (w *Writer) closeEvenly(level int) {
	pieces := w.levels[level]
	w.levels[level] = nil
	for lists := (len(pieces) + narrowList - 1) / narrowList; lists > 0; lists-- {
		n := len(pieces) / lists
		w.addList(pieces[:n])
		pieces = pieces[n:]
	}
}

// closeEdited closes the last list of a level.
func (w *Writer) closeEdited(level int) {
	if w.purpose == appending {
		w.retire(level)
	}
	w.closeEvenly(level)
}

// retire moves the pieces that the next appends will not change out of the last list of a
// level, which each of them stores again, and into the list before it. That one stays among
// the last two of its own level, so that the next retirement finds it.
func (w *Writer) retire(level int) {
	pieces := w.levels[level]
	n := len(pieces) - 2
	if level == 0 {
		n = min(lastRun(pieces, settled), len(pieces)-1)
	}
	if n <= 0 || n <= levelCost && level == len(w.levels)-1 {
		return
	}
	w.levels[level] = nil
	retired := pieces[:n]
	if n <= narrowList {
		retired = slices.Concat(w.reopen(level+1), retired)
	}
	if level == 0 {
		retired = w.rechunk(retired, n)
	}
	for isFull(retired) {
		w.addList(retired[:narrowList])
		retired = retired[narrowList:]
	}
	w.addList(retired)
	w.levels[level] = pieces[n:]
}

// isFull reports whether the start of pieces is ready to be a list for good.
func isFull(pieces []Content) bool {
	return len(pieces) > wideList || lastRun(pieces, minChunk) > narrowList
}

// reopen takes back the last list of a level and returns its pieces, if it has room for more.
func (w *Writer) reopen(level int) []Content {
	if level == len(w.levels) || len(w.levels[level]) == 0 {
		return nil
	}
	last := len(w.levels[level]) - 1
	pieces, err := w.v.list(w.levels[level][last])
	if err != nil || len(pieces) > wideList {
		return nil
	}
	w.levels[level] = w.levels[level][:last]
	return pieces
}

// rechunk joins the small chunks that end pieces into the chunks that a file which is written whole
// has there. Those are quicker to read, and the two files share them. The last added of
// the pieces are new since the time before.
func (w *Writer) rechunk(pieces []Content, added int) []Content {
	first, size := len(pieces), int64(0)
	for ; first > 0 && isBelow(pieces[first-1], minChunk) && size < maxChunk; first-- {
		size += pieces[first-1].Size
	}
	before := size
	for _, p := range pieces[len(pieces)-added:] {
		before -= p.Size
	}
	if size < normalChunk || size/rechunkStep == before/rechunkStep {
		return pieces
	}
	data, _ := w.gather(pieces[first:])
	var chunks []Content
	for n := w.v.keys.cut(data); n > 0; n = w.v.keys.cut(data) {
		chunks = append(chunks, w.putChunk(data[:n]))
		data = data[n:]
	}
	if len(chunks) == 0 {
		return pieces
	}
	if len(data) > 0 {
		chunks = append(chunks, w.putChunk(data))
	}
	return slices.Concat(pieces[:first], chunks)
}
