package record

import (
	"errors"
	"iter"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Reader decodes the records of one view. What it returns must not be changed.
// It is safe for concurrent use.
type Reader struct {
	vault   *objects.Vault
	records *lru.Cache[objects.ID, *Record]
	large   *lru.Cache[objects.ID, *Record] // a few, since caches are bounded by count
	blocks  *lru.Cache[objects.ID, opBlock]
}

// opBlock is decoded operations, and a log in which they are known to be valid.
type opBlock struct {
	ops     []Op
	validIn refs.Log
}

// NewReader reads from vault.
func NewReader(vault *objects.Vault) *Reader {
	records, _ := lru.New[objects.ID, *Record](2 * FullEvery) // fails only for sizes below 1
	large, _ := lru.New[objects.ID, *Record](8)
	blocks, _ := lru.New[objects.ID, opBlock](12)
	return &Reader{vault: vault, records: records, large: large, blocks: blocks}
}

// WithVault returns a reader that shares the caches of r, and reads from vault.
func (r *Reader) WithVault(vault *objects.Vault) *Reader {
	other := *r
	other.vault = vault
	return &other
}

// Vault returns the vault under the reader.
func (r *Reader) Vault() *objects.Vault { return r.vault }

// IsInvalid reports whether err condemns a record for good, on every member.
func IsInvalid(err error) bool {
	_, ok := errors.AsType[*objects.MalformedError](err)
	return ok
}

func refuse(id objects.ID, err error) error {
	if _, newer := errors.AsType[*objects.NewerError](err); newer || errors.Is(err, codec.ErrUnknownField) {
		return &objects.NewerError{What: "record " + id.Short()}
	}
	return &objects.MalformedError{ID: id, Reason: err.Error()}
}

// Get returns a record whose header and own operations are valid.
func (r *Reader) Get(id objects.ID) (*Record, error) {
	if rec, ok := r.records.Get(id); ok {
		return rec, nil
	}
	if rec, ok := r.large.Get(id); ok {
		return rec, nil
	}
	body, links, err := r.vault.Get(id, objects.KindRecord)
	if err != nil {
		return nil, err
	}
	rec, err := decode(body, links)
	if err != nil {
		return nil, refuse(id, err)
	}
	rec.ID = id
	if len(body) < 32<<10 {
		r.records.Add(id, rec)
	} else {
		r.large.Add(id, rec)
	}
	return rec, nil
}

var errLinks = errors.New("its header does not link to what it names")

func decode(body []byte, links []objects.Link) (*Record, error) {
	rec, err := codec.Decode[Record](body)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(checkOps(rec.Ops, rec.Log), rec.check()); err != nil {
		return nil, err
	}
	rest := links
	if rec.Seq > 1 && len(rest) > 0 {
		rec.Prev, rest = rest[0].ID, rest[1:]
	}
	if len(rest) < len(rec.Spilled) {
		return nil, errLinks
	}
	for _, l := range rest[:len(rec.Spilled)] {
		rec.blocks = append(rec.blocks, l.ID)
	}
	if !slices.Equal(links, rec.links()) {
		return nil, errLinks
	}
	return &rec, nil
}

func checkOps(ops []Op, log refs.Log) (first error) {
	for i := range ops {
		err := ops[i].Check(log)
		if _, newer := errors.AsType[*objects.NewerError](err); newer {
			return err // a later version may allow what looks wrong here
		}
		if first == nil {
			first = err
		}
	}
	return first
}

// block returns the operations in the i-th block that rec has spilled.
func (r *Reader) block(rec *Record, i int) ([]Op, error) {
	id := rec.blocks[i]
	cached, ok := r.blocks.Get(id)
	ops := cached.ops
	if !ok {
		body, links, err := r.vault.Get(id, objects.KindOps)
		if err != nil {
			return nil, err
		}
		ops, err = codec.Decode[[]Op](body)
		if err == nil && !slices.Equal(links, contentLinks(nil, ops)) {
			err = errLinks
		}
		if err != nil {
			return nil, refuse(rec.ID, err)
		}
	}
	if len(ops) != int(rec.Spilled[i]) || len(ops) == 0 || len(ops) > blockOps {
		return nil, refuse(rec.ID, errors.New("it miscounts its operations"))
	}
	if !ok || cached.validIn != rec.Log {
		if err := checkOps(ops, rec.Log); err != nil {
			return nil, refuse(rec.ID, err)
		}
		r.blocks.Add(id, opBlock{ops, rec.Log})
	}
	return ops, nil
}

// Ops yields the operations of rec in order.
func (r *Reader) Ops(rec *Record) iter.Seq2[*Op, error] {
	return func(yield func(*Op, error) bool) {
		each := func(ops []Op) bool {
			for i := range ops {
				if !yield(&ops[i], nil) {
					return false
				}
			}
			return true
		}
		for ops, err := range r.spilled(rec) {
			if err != nil {
				yield(nil, err)
				return
			}
			if !each(ops) {
				return
			}
		}
		each(rec.Ops)
	}
}

// Verify reads all of rec's operations, and returns the first fault.
func (r *Reader) Verify(rec *Record) error {
	for _, err := range r.spilled(rec) {
		if err != nil {
			return err
		}
	}
	return nil
}

// Op returns one operation of rec, or nil if it has fewer.
func (r *Reader) Op(rec *Record, n uint32) (*Op, error) {
	for i, count := range rec.Spilled {
		if n < count {
			ops, err := r.block(rec, i)
			if err != nil {
				return nil, err
			}
			return &ops[n], nil
		}
		n -= count
	}
	if int(n) >= len(rec.Ops) {
		return nil, nil
	}
	return &rec.Ops[n], nil
}
