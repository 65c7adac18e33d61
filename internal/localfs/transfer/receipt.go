package transfer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// receipt says that one state of the view had all of a local tree at a path. While
// neither side changes, storing it again need not read the view at all.
type receipt struct {
	path  tree.Path
	view  objects.ID
	tips  refs.Vector
	exact bool // the view had nothing else there
}

func (src *Source) receiptKey(p tree.Path, page uint32) string {
	return src.session.cacheKey(src.local+"\x00"+string(p), page)
}

// digest returns nil if some file may have changed without a trace.
func (src *Source) digest(r receipt) []byte {
	h := sha256.New()
	h.Write(r.view[:])
	h.Write(codec.Encode(r.tips))
	if !src.root.describe(h, src.shelf, make([]byte, 0, 512)) {
		return nil
	}
	return h.Sum(nil)
}

func (it *item) describe(h hash.Hash, files *shelf, buf []byte) bool {
	b := append(append(buf, it.name...), 0)
	if it.skipped {
		h.Write(append(b, 0))
		return true
	}
	b = binary.AppendVarint(binary.AppendUvarint(append(b, byte(it.Type)), uint64(it.Mode)), it.Mtime)
	switch it.Type {
	case tree.File:
		h.Write(binary.AppendVarint(binary.AppendVarint(binary.AppendUvarint(b, it.Serial()), it.Size), it.Ctime))
	case tree.Symlink:
		h.Write(append(append(b, it.target...), 0))
	case tree.Dir:
		if files.take(it) != nil {
			return false
		}
		defer files.put(it)
		if it.shut { // unlike an empty one, it says nothing of what the view may have there
			b = append(b, "shut"...)
		}
		h.Write(binary.AppendUvarint(append(b, it.withheld), uint64(len(it.children))))
		for i := range it.children {
			if !it.children[i].describe(h, files, buf) {
				return false
			}
		}
	}
	return !it.Racy && (!it.noCtime || it.Type != tree.File)
}

func (src *Source) findReceipt() bool {
	if src.root.Type != tree.Dir || src.root.skipped || !src.previous.IsDir() {
		return false
	}
	value, _ := src.session.Vault.Store().Index().Get(src.receiptKey(src.previous.Path, 0)) // it only saves work
	if len(value) > 1 {
		src.upToDate = bytes.Equal(value[1:], src.digest(receipt{view: src.base.View().ID, tips: src.base.Tips()}))
		src.noExtras = value[0] == 1
	}
	return src.upToDate
}

// Committed may be called if [Source.Apply] made the last change in a transaction,
// with what its commit returned. It makes storing the same tree again quicker.
func (src *Source) Committed(tip refs.Tip) {
	r := src.receipt
	if r.path == "" || src.fromTar || src.root.Type != tree.Dir {
		return
	}
	if !tip.Record.IsZero() {
		r.tips = r.tips.With(refs.Vector{tip})
	}
	value := []byte{0}
	if r.exact {
		value[0] = 1
	}
	src.session.Vault.Store().Index().Apply(
		kv.Pair{Key: src.receiptKey(r.path, 0), Value: append(value, src.digest(r)...)},
		kv.Pair{Key: src.receiptKey(r.path, pathPage), Value: []byte(src.local)})
}

// takeContents copies the contents of the files under e into the items, which a receipt
// has shown to be the same. The names come from s. The bytes come through tx, which does
// not wait for the network.
func (it *item) takeContents(ctx context.Context, tx *tree.Txn, files *shelf, s *tree.State, e tree.Entry) (err error) {
	switch {
	case it.skipped || it.Type == tree.Symlink:
	case it.Type != e.Type:
		err = fmt.Errorf("%s changed while it was being stored", it.name)
	case it.Type == tree.File:
		it.content, err = tx.Content(ctx, e)
	default:
		if err := files.take(it); err != nil {
			return err
		}
		defer files.put(it)
		for i := 0; i < len(it.children) && err == nil; i++ {
			var child tree.Entry
			child, err = s.Child(e, it.children[i].name)
			if err == nil {
				err = it.children[i].takeContents(ctx, tx, files, s, child)
			}
		}
	}
	return err
}
