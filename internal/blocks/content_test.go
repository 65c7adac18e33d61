package blocks_test

import (
	"maps"
	"math/rand/v2"
	"testing"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

// addBlocks follows the links in the store, and so shares no code with what is tested.
func addBlocks(set blocks.Set, store *objects.Store, id objects.ID) {
	if id.IsZero() || set[id] {
		return
	}
	set[id] = true
	for _, link := range must.Get(store.Get(id)).Links() {
		addBlocks(set, store, link.ID)
	}
}

// splice makes a content out of ranges of others, new bytes and holes.
func splice(t *testing.T, vault *objects.Vault, random *rand.Rand, from []objects.Content) objects.Content {
	w := vault.NewWriter(t.Context())
	for range 1 + random.IntN(4) {
		source := from[random.IntN(len(from))]
		switch random.IntN(5) {
		case 0:
			must.Get(w.Write([]byte{byte(random.Int())}))
		case 1:
			must.Succeed(t, w.Zeros(1+random.Int64N(1<<20)))
		case 2:
			must.Succeed(t, w.Copy(source, 0, source.Size))
		default:
			offset := random.Int64N(source.Size)
			must.Succeed(t, w.Copy(source, offset, 1+random.Int64N(source.Size-offset)))
		}
	}
	return must.Get(w.Close())
}

// Unshared may name a block that a base has too, if that lies in a list which both have:
// it does not look inside those. It must name every block that no base has.
func TestUnsharedAgainstASetDifference(t *testing.T) {
	store := objects.NewMemoryStore()
	vault := objects.NewVault(store, objects.NewKeyring(objects.Secret{1}, objects.Secret{2}), nil)
	random := rand.New(rand.NewPCG(5, 6))
	data := make([]byte, 24<<20)
	must.Get(rand.NewChaCha8([32]byte{}).Read(data))
	w := vault.NewWriter(t.Context())
	must.Get(w.Write(data))
	contents := []objects.Content{must.Get(w.Close())}
	for range 30 {
		contents = append(contents, splice(t, vault, random, contents))
	}
	held := make([]blocks.Set, len(contents))
	var deepest uint8
	for i, c := range contents {
		held[i] = blocks.Set{}
		addBlocks(held[i], store, c.Block)
		deepest = max(deepest, c.Level)
	}
	must.Equal(t, deepest >= 2, true)

	var exact int
	const rounds = 500
	for round := range rounds {
		subject := random.IntN(len(contents))
		want := maps.Clone(held[subject])
		var bases []objects.Content
		for range random.IntN(3) {
			base := random.IntN(len(contents))
			bases = append(bases, contents[base])
			maps.DeleteFunc(want, func(id objects.ID, _ bool) bool { return held[base][id] })
		}
		got := blocks.Set{}
		for _, piece := range blocks.Unshared(vault, contents[subject], bases) {
			if got[piece.Block] || !held[subject][piece.Block] {
				t.Fatalf("round %d: %s is named twice, or is no part of the content", round, piece.Block.Short())
			}
			got[piece.Block] = true
		}
		for id := range want {
			if !got[id] {
				t.Fatalf("round %d: no base has %s, and it is not named", round, id.Short())
			}
		}
		if len(got) == len(want) {
			exact++
		}
	}
	t.Logf("%d of %d answers are exact", exact, rounds)
	must.Equal(t, exact > rounds*3/4, true)
}
