package refs

import (
	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

const signHead Purpose = "head"

// Head is a member's signed word on the newest record of one of their logs.
// A head with no signature stands for a tip that a view names itself: a cut.
type Head struct {
	_        struct{} `cbor:",toarray"`
	Lineage  objects.ID
	Tip      Tip
	Snapshot objects.ID // the writer's latest, if any; nobody else has to hold it
	Sig      []byte
}

// SignHead returns the head that makes tip the end of id's log.
func SignHead(id *Identity, lineage objects.ID, tip Tip, snapshot objects.ID) Head {
	h := Head{Lineage: lineage, Tip: tip, Snapshot: snapshot}
	h.Sig = id.Sign(signHead, codec.Encode(h))
	return h
}

// Signed reports whether the member whose log it is signed h.
func (h Head) Signed() bool {
	sig := h.Sig
	h.Sig = nil
	return h.Tip.Log.Member.Verify(signHead, codec.Encode(h), sig)
}

// TipsOf returns the records that heads point to.
func TipsOf(heads []Head) Vector {
	tips := make([]Tip, len(heads))
	for i, h := range heads {
		tips[i] = h.Tip
	}
	return Sorted(tips)
}
