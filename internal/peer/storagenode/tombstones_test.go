package storagenode

import (
	"encoding/binary"
	"testing"
	"time"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

func numberedRelease(n int) release {
	var manifest objects.ID
	binary.BigEndian.PutUint32(manifest[:], uint32(n+1))
	return release{Manifest: manifest, Sig: []byte{1}}
}

func TestTombstonesAreBoundedInAgeAndNumber(t *testing.T) {
	s, now := &Service{store: objects.NewMemoryStore(), catalog: newCatalog()}, time.Now()
	stored := func() (n int) {
		for range kv.Prefix(s.store.Index(), keyTombstone) {
			n++
		}
		return n
	}
	const count = maxTombstones + 100
	for i := range count {
		s.bury(numberedRelease(i), now.Add(time.Duration(i-count)*time.Second))
	}
	s.expireTombstones(now)
	must.Equal(t, stored(), maxTombstones)
	must.Equal(t, s.isReleased(numberedRelease(99).Manifest), false)
	must.Equal(t, s.isReleased(numberedRelease(100).Manifest), true)

	s.expireTombstones(now.Add(tombstoneLife))
	must.Equal(t, stored()+len(s.released), 0)
}

func TestReleasesOfFormat1AreKept(t *testing.T) {
	store, r := objects.NewMemoryStore(), numberedRelease(7)
	must.Succeed(t, save(&Service{store: store}, refName(refRelease, r.Manifest), r))
	for range 2 { // the second start finds them in the index alone
		s := &Service{store: store, catalog: newCatalog()}
		must.Succeed(t, s.loadTombstones())
		must.Equal(t, s.isReleased(r.Manifest), true)
		must.Equal(t, len(must.Get(store.Refs(refRelease))), 0)
	}
}
