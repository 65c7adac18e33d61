package storagenode

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
	"lukechampine.com/blake3"
)

const (
	maxProofs = 128 // each costs a read
	nonceSize = 32
	proofSize = 16
)

// Query asks a machine how it holds blocks. With a nonce it has to prove it.
type Query struct {
	Blocks []objects.ID `cbor:"1,keyasint"`
	Nonce  []byte       `cbor:"2,keyasint,omitempty"`
	// Keep asks a member to keep the blocks until the asker's next record has reached it.
	Keep bool `cbor:"3,keyasint,omitempty"`
}

// Inventory answers a [Query], block by block.
type Inventory struct {
	Priorities []objects.Priority `cbor:"1,keyasint"`
	Proofs     [][]byte           `cbor:"2,keyasint,omitempty"`
	Zone       string             `cbor:"3,keyasint,omitempty"`
}

// proof returns the hash that shows that prover has b. It includes the prover, so that
// passing the query on to a real holder is no use.
func proof(nonce []byte, prover peer.ID, b objects.Block) []byte {
	h := blake3.New(proofSize, nonce)
	_, _ = h.Write([]byte(prover)) // never fails
	_, _ = h.Write(b.Bytes())
	return h.Sum(nil)
}

// Answer says how the home holds each block of q. It tells of those that it holds for
// the network, and of any that shares accepts. A block that it is giving up counts as
// cache.
func (s *Service) Answer(q Query, shares func(objects.ID) bool) (*Inventory, error) {
	proving := len(q.Nonce) > 0
	if len(q.Blocks) > maxIDs || proving && (len(q.Nonce) != nonceSize || len(q.Blocks) > maxProofs) {
		return nil, fault.Usage.Errorf("a query has at most %d blocks, or %d and a nonce of %d bytes", maxIDs, maxProofs, nonceSize)
	}
	inv := &Inventory{Priorities: make([]objects.Priority, len(q.Blocks)), Zone: s.Offer().Zone}
	if proving {
		inv.Proofs = make([][]byte, len(q.Blocks))
	}
	for i, id := range q.Blocks {
		s.mu.Lock()
		held := s.holds(id)
		groupStays := slices.ContainsFunc(s.claims[id], func(cl claim) bool { return cl.Held && !cl.leaving })
		s.mu.Unlock()
		if !held && (shares == nil || !shares(id)) {
			continue
		}
		// The priority is read last. Else a block could be freed just after, and pass for kept.
		leaving := s.cfg.Keeper.Leaving(id)
		if proving && !leaving {
			s.cfg.Keeper.Vouch(id)
		}
		inv.Priorities[i] = s.blocks.priority(id)
		if leaving || held && !groupStays {
			inv.Priorities[i] = min(inv.Priorities[i], objects.Cache)
		}
		if !proving {
			continue
		}
		if b, err := s.read(id); err != nil {
			inv.Priorities[i] = objects.Absent
		} else {
			inv.Proofs[i] = proof(q.Nonce, s.self, b)
		}
	}
	return inv, nil
}

// Asker puts a query to one machine.
type Asker func(context.Context, Query) (*Inventory, error)

// Asker returns the way to query a storage node.
func (s *Service) Asker(id peer.ID) Asker {
	return func(ctx context.Context, q Query) (*Inventory, error) {
		silence := shortTimeout
		if len(q.Nonce) > 0 && len(q.Blocks) > 8 {
			silence = longTimeout
		}
		r, err := s.call(ctx, id, &request{Query: &q}, silence, nil)
		if err != nil {
			return nil, err
		}
		return r.Inventory, nil
	}
}

var errBadAnswer = errors.New("its answer does not fit the question")

// Inquire returns how a machine holds each block, and its zone. With prove set, a
// block that the home can read counts only with the right proof.
func (s *Service) Inquire(ctx context.Context, id peer.ID, ask Asker, blocks []objects.ID, prove bool) (held []objects.Priority, zone string, err error) {
	step := maxIDs
	if prove {
		step = maxProofs
	}
	for batch := range slices.Chunk(blocks, step) {
		q := Query{Blocks: batch}
		if prove {
			q.Nonce = make([]byte, nonceSize)
			_, _ = rand.Read(q.Nonce) // never fails
		}
		inv, err := ask(ctx, q)
		if err != nil {
			return nil, "", err
		}
		if inv == nil || len(inv.Priorities) != len(batch) || prove && len(inv.Proofs) != len(batch) {
			return nil, "", errBadAnswer
		}
		for i, p := range inv.Priorities {
			if p > objects.Ordinary {
				p = objects.Absent
			} else if prove && p != objects.Absent {
				if b, err := s.blocks.get(batch[i]); err == nil && !slices.Equal(inv.Proofs[i], proof(q.Nonce, id, b)) {
					p = objects.Absent
				}
			}
			held = append(held, p)
		}
		zone = printable(inv.Zone, 64)
	}
	return held, zone, nil
}

// Shows spot-checks a storage node, and returns the blocks that it failed on. The node
// has to prove those that the home can read, and to send one of the others.
func (s *Service) Shows(ctx context.Context, id peer.ID, blocks []objects.ID) (failed map[objects.ID]bool, err error) {
	held, _, err := s.Inquire(ctx, id, s.Asker(id), blocks, true)
	failed = map[objects.ID]bool{}
	var unproved []objects.ID
	for i, p := range held {
		if p == objects.Absent {
			failed[blocks[i]] = true
		} else if s.blocks.priority(blocks[i]) == objects.Absent {
			unproved = append(unproved, blocks[i])
		}
	}
	if len(unproved) == 0 {
		return failed, err
	}
	want := unproved[randomBelow(len(unproved))]
	r, err := s.call(ctx, id, &request{Get: []objects.ID{want}}, shortTimeout, nil)
	if err == nil && (len(r.Blocks) != 1 || blake3.Sum256(r.Blocks[0]) != want) {
		for _, id := range unproved {
			failed[id] = true
		}
	}
	return failed, err
}
