package fold

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
)

// Value is one version of a shared value, such as a tag.
type Value struct {
	Stamp
	Key  string
	Data []byte
}

func valueKey(space record.Space, key string) string {
	return keyValue + string([]byte{byte(space)}) + key
}

func encodeValues(values []Value) []byte {
	if len(values) == 0 {
		return nil
	}
	e := &encoder{}
	putList(e, values, func(v Value) {
		e.stamp(v.Stamp)
		e.string(string(v.Data))
	})
	return e.b
}

func decodeValues(key string, b []byte) ([]Value, error) {
	if len(key) < 3 {
		return nil, damaged(key)
	}
	d := &decoder{b: b}
	values := getList(d, func() Value { return Value{Stamp: d.stamp(), Key: key[2:], Data: []byte(d.string())} })
	if !d.ok() {
		return nil, damaged(key)
	}
	return values, nil
}

// Values returns the versions of one shared value, the winner first. There are
// several if members set it concurrently. An open record's changes do not show.
func (s *State) Values(space record.Space, key string) ([]Value, error) {
	b, err := s.kv.Get(valueKey(space, key))
	if b == nil || err != nil {
		return nil, err
	}
	return decodeValues(valueKey(space, key), b)
}

// AllValues returns the versions of every shared value in space, ordered by key.
func (s *State) AllValues(space record.Space) ([]Value, error) { return s.ValuesUnder(space, "") }

// ValuesUnder is [State.AllValues] for the keys that start with prefix.
func (s *State) ValuesUnder(space record.Space, prefix string) (all []Value, err error) {
	for p, err := range kv.Prefix(s.kv, valueKey(space, prefix)) {
		if err != nil {
			return nil, err
		}
		values, err := decodeValues(p.Key, p.Value)
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
	}
	return all, nil
}

// Values is [State.Values] with the changes of the open record.
func (f *Applier) Values(space record.Space, key string) ([]Value, error) {
	if values, ok := f.values[valueKey(space, key)]; ok {
		return values, nil
	}
	return f.State.Values(space, key)
}

func (f *Applier) set(op *record.Op, stamp Stamp) error {
	values, err := f.Values(op.Space, op.Key)
	if err != nil {
		return err
	}
	if op.Space == record.Purges { // no writer may take a tombstone away
		f.purges = true
	} else {
		values, err = supersedeIf(f, values, op, nil)
	}
	if err != nil {
		return err
	}
	if len(op.Value) > 0 {
		values = insert(values, Value{stamp, op.Key, op.Value})
	}
	if f.values == nil {
		f.values = map[string][]Value{}
	}
	f.values[valueKey(op.Space, op.Key)] = values // encoded once the record has an ID
	return nil
}
