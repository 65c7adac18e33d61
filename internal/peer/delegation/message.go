package delegation

import (
	"context"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

const (
	callAsk    = "ivy.delegate"
	callRecall = "ivy.recall"

	maxRoots = 32   // in one request
	maxTips  = 4096 // in one message
	// maxGrants bounds the grants to one member. It is twice what a machine holds, since a
	// grant outlasts its delegation.
	maxGrants = 2 * maxHeld
)

// ID is random, and new for each delegation, so that no late message acts on the next.
type ID uint64

// request asks for a delegation, or with no roots for its renewal.
type request struct {
	ID      ID     `cbor:"1,keyasint"`
	Machine string `cbor:"2,keyasint"` // the caller's, which a recall goes to
	// Roots are a directory and those above it, the highest first.
	Roots []tree.Ino  `cbor:"3,keyasint,omitempty"`
	Tips  refs.Vector `cbor:"4,keyasint,omitempty"`
}

// verdict answers a request.
type verdict struct {
	Granted bool        `cbor:"1,keyasint,omitempty"`
	Root    int         `cbor:"2,keyasint,omitempty"` // an index into the roots
	Tips    refs.Vector `cbor:"3,keyasint,omitempty"`
}

// recall ends delegations. With none it only asks for what was written under any.
type recall struct {
	IDs []ID `cbor:"1,keyasint,omitempty"`
}

// written answers a recall. The tips cover every change that nobody waited for.
type written struct {
	Tips refs.Vector `cbor:"1,keyasint,omitempty"`
}

var errMalformed = fault.Usage.Errorf("a message about a delegation is not well formed")

func validTips(tips refs.Vector) bool { return len(tips) <= maxTips && tips.Valid() }

func (r request) valid() bool { return len(r.Roots) <= maxRoots && validTips(r.Tips) }
func (a verdict) valid() bool { return a.Root >= 0 && validTips(a.Tips) }
func (r recall) valid() bool  { return len(r.IDs) <= maxGrants }
func (w written) valid() bool { return validTips(w.Tips) }

type message interface{ valid() bool }

func decode[T message](body []byte) (T, error) {
	m, err := codec.DecodeMessage[T](body)
	if err != nil || !m.valid() {
		return m, errMalformed
	}
	return m, nil
}

// call returns a machine's answer to m.
func call[Answer, Question message](ctx context.Context, v *View, to overlay.Machine, name string, m Question) (a Answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	body, err := v.service.net.Call(ctx, v.lineage, ivysync.Peer{ID: to.ID}, name, codec.Encode(m))
	if err != nil {
		return a, err
	}
	return decode[Answer](body)
}

func (s *Service) onAsk(ctx context.Context, l *refs.Lineage, from refs.Key, body []byte) ([]byte, error) {
	r, err := decode[request](body)
	if err != nil {
		return nil, err
	}
	if l.View().Member(from).Role != refs.Writer {
		return nil, fault.Denied.Errorf("a member who may only read gets no delegation")
	}
	return codec.Encode(s.view(l).decide(ctx, overlay.Machine{ID: r.Machine, Member: from}, r)), nil
}

func (s *Service) onRecall(ctx context.Context, l *refs.Lineage, _ refs.Key, body []byte) ([]byte, error) {
	r, err := decode[recall](body)
	if err != nil {
		return nil, err
	}
	tips, err := s.view(l).giveBack(ctx, r.IDs)
	if err != nil {
		return nil, err
	}
	return codec.Encode(written{Tips: tips}), nil
}
