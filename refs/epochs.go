package refs

import (
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// memberKeys are the keys that one member can get out of a lineage's lists.
type memberKeys struct {
	member  Key
	verdict *verdict
	// all has every key. Its current one is the key to write under.
	all secrets
	// shared leaves out the keys of lists after a rival handover, which are not this home's
	// to pass on.
	shared secrets
	// stray are those of them that the merged lists lack, since their signer never got them.
	stray []objects.Secret
	// opensLeaf says that the member can open the best of the newest lists.
	opensLeaf bool
	// exposed are the outsiders who have the key to write under.
	exposed []Member
}

func (l *Lineage) keysOf(id *Identity) (*memberKeys, error) {
	v := l.judged()
	if k := l.keys.Load(); k != nil && k.verdict == v && k.member == id.Key() {
		return k, nil
	}
	k := &memberKeys{member: id.Key(), verdict: v}
	k.shared = gatherKeys(id, v.own)
	k.all = k.shared.clone()
	if len(v.own) < len(v.all) {
		k.all = gatherKeys(id, v.all)
	}
	if k.all.isEmpty() {
		return nil, fault.Denied.Errorf("this home is no member of the view %q", v.view.Name).
			WithHint("ask its owner for a ticket from `ivy invite`")
	}
	if k.shared.isEmpty() { // only a rival of the owner let this member in
		k.shared = k.all.clone()
	}
	k.pickEpoch(id)
	if v.merged && k.opensLeaf && len(v.counts) < len(v.all) {
		signed := gatherKeys(id, v.leaves)
		k.stray = slices.DeleteFunc(k.shared.readKeys(), func(key objects.Secret) bool { return signed.has(key) || !v.hasEpoch(key) })
	}
	k.all.content = k.shared.content
	k.all.use(k.shared.current)
	l.keys.Store(k)
	return k, nil
}

// openedKeys saves opening a list again each time that another arrives.
type openedKeys struct {
	member Key
	keys   secrets
}

// open returns the keys of n, which the caller must not change.
func (n *list) open(id *Identity) (secrets, error) {
	if last := n.opened.Load(); last != nil && last.member == id.Key() {
		return last.keys, nil
	}
	s, err := n.openKeys(id)
	if err == nil {
		n.opened.Store(&openedKeys{member: id.Key(), keys: s})
	}
	return s, err
}

// gatherKeys opens as few of lists as it takes to get the keys of all that id can open.
// The current key of the result is that of the last.
func gatherKeys(id *Identity, lists []*list) (all secrets) {
	known := map[objects.Secret]bool{}
	epochs := map[objects.KeyID]bool{}
	take := func(s secrets) {
		if all.isEmpty() {
			all.current = s.current
		}
		all.content = s.content
		for _, key := range s.readKeys() {
			if known[key] {
				continue
			}
			known[key] = true
			epochs[key.ID()] = true
			if key != all.current {
				all.older = append(all.older, key)
			}
		}
	}
	lists = slices.DeleteFunc(slices.Clone(lists), func(n *list) bool { return !n.Reads(id.Key()) })
	for _, n := range slices.Backward(lists) {
		if epochs[n.epoch] {
			continue
		}
		if s, err := n.open(id); err == nil {
			take(s)
		}
	}
	// The earliest has the last word on the content key and the inherited keys, so that no
	// later signer can take those away.
	for _, n := range lists {
		if s, err := n.open(id); err == nil {
			take(s)
			break
		}
	}
	return all
}

// pickEpoch sets the key to write under. Until rivals are merged, that is the one which the
// fewest outsiders have, and of those the newest.
func (k *memberKeys) pickEpoch(id *Identity) {
	v := k.verdict
	if s, err := v.leaves[0].open(id); err == nil {
		k.opensLeaf = true
		if v.merged {
			k.shared.use(s.current)
			return
		}
	}
	keys := map[objects.KeyID]objects.Secret{}
	for _, key := range k.shared.readKeys() {
		keys[key.ID()] = key
	}
	outsiders := v.outsiders()
	var best *list
	for _, n := range v.own {
		_, held := keys[n.epoch]
		startsEpoch := n.prev == nil || n.prev.epoch != n.epoch
		// A void list's key is the last resort, since the owner may lack it.
		worse := best != nil && (v.counts[best] && !v.counts[n] || v.counts[best] == v.counts[n] && len(outsiders[n.epoch]) > len(outsiders[best.epoch]))
		if held && startsEpoch && !worse {
			best = n
		}
	}
	if best != nil {
		k.shared.use(keys[best.epoch])
		k.exposed = sortedMembers(outsiders[best.epoch])
	}
}

// Unlock brings keys up to date with the views that id can open, and returns it.
// Given nil, it makes the keyring.
func (l *Lineage) Unlock(id *Identity, keys *objects.Keyring) (*objects.Keyring, error) {
	k, err := l.keysOf(id)
	if err != nil {
		return nil, err
	}
	current := k.all.current
	if view := l.View(); view.ID != k.verdict.view.ID { // the members of a held view must be able to read
		epoch := newList(view, objects.Block{}).epoch
		if at := slices.IndexFunc(k.all.older, func(key objects.Secret) bool { return key.ID() == epoch }); at >= 0 && l.holds() {
			current = k.all.older[at]
		}
	}
	if keys == nil {
		keys = objects.NewKeyring(k.all.content, current)
	}
	for _, key := range k.all.readKeys() {
		keys.Add(key)
	}
	keys.Use(current)
	return keys, nil
}
