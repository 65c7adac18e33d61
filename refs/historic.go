package refs

import (
	"bytes"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

// Historic names a past state of a view. Its key is the same on every member.
type Historic struct {
	_       struct{} `cbor:",toarray"`
	Lineage objects.ID
	Tips    Vector
}

// Block returns the one block that stands for h. Its ID is h's key.
func (h Historic) Block() (objects.Block, error) {
	return objects.Unsealed(objects.KindHistoric, nil, codec.Encode(h))
}

// ParseHistoric is the inverse of [Historic.Block].
func ParseHistoric(b objects.Block) (Historic, error) {
	body, err := b.Clear(objects.KindHistoric)
	if err != nil {
		return Historic{}, err
	}
	h, err := codec.Decode[Historic](body)
	if err != nil || len(b.Links()) > 0 || !h.Tips.Valid() || !bytes.Equal(body, codec.Encode(h)) {
		return Historic{}, &objects.MalformedError{ID: b.ID(), Reason: "not a historic view"}
	}
	return h, nil
}
