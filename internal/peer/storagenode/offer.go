package storagenode

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
)

const (
	defaultHeadroom = 1 << 30
	// A key that is let in only by Anyone gets this part of the space.
	strangersPart = 4
	maxAllowed    = 4096
)

// Offer says what a home holds for others.
type Offer struct {
	On bool `cbor:"1,keyasint"`
	// Max is the space that is promised. With none, idle space is lent.
	Max      int64 `cbor:"2,keyasint"`
	Headroom int64 `cbor:"3,keyasint"`
	// Quota bounds what one key may store.
	Quota int64  `cbor:"4,keyasint"`
	Dir   string `cbor:"5,keyasint"`
	Zone  string `cbor:"6,keyasint"`
	// Allow lists keys that may store, beside the members of the home's views.
	Allow  []refs.Key `cbor:"7,keyasint"`
	Anyone bool       `cbor:"8,keyasint"`
}

// Check refuses an offer that cannot be made.
func (o Offer) Check() error {
	if o.Zone != "" && refs.CheckName(o.Zone) != nil {
		return fault.Usage.Errorf("%q cannot be the name of a zone: %w", o.Zone, refs.CheckName(o.Zone))
	}
	if len(o.Allow) > maxAllowed {
		return fault.Usage.Errorf("at most %d keys can be allowed", maxAllowed)
	}
	return nil
}

type storedOffer struct {
	Offer     Offer    `cbor:"1,keyasint"`
	StoreDirs []string `cbor:"2,keyasint"`
}

func (s *Service) loadOffer() error {
	return load(s, refOffer, func(_ string, o storedOffer) {
		s.offer = o.Offer
		for _, dir := range o.StoreDirs {
			if err := s.blocks.reopen(dir); err != nil {
				s.cfg.Log.Warn("cannot open the blocks held for others", "dir", dir, "error", err)
			}
		}
	})
}

// Offer returns what the home offers.
func (s *Service) Offer() Offer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.offer
}

// serving reports whether the home is a storage node. It stays one after its offer ends,
// for the groups that no other node has taken over. It needs s.mu.
func (s *Service) serving() bool { return s.offer.On || s.held > 0 }

// Contribute replaces the offer. One that is off hands the groups to other nodes,
// and goes on serving those that none has taken, unless abandon is set.
func (s *Service) Contribute(ctx context.Context, o Offer, abandon bool) error {
	if err := o.Check(); err != nil {
		return err
	}
	if o.On {
		if err := s.blocks.prepare(o, s.cfg.Identity.Key()); err != nil {
			return err
		}
	}
	s.mu.Lock()
	err := save(s, refOffer, storedOffer{o, s.blocks.dirs()})
	if err == nil {
		s.offer = o
		for _, g := range s.groups {
			if g.Held && abandon && !o.On {
				err = cmp.Or(err, s.unhold(g))
			}
		}
	}
	s.mu.Unlock()
	err = cmp.Or(err, s.store.Sync())
	if err != nil {
		return err
	}
	if o.On {
		if err := s.port.Listen(); err != nil {
			return err
		}
		s.Discover(ctx)
		s.probeAll(ctx) // so that the others hear of the zone
	} else {
		s.reconcile(ctx, true)
	}
	s.ensureDHT()
	s.wake.Send()
	s.introduced.Send()
	return ctx.Err()
}

// Allows reports whether the offer names a key. Anyone does not count.
func (s *Service) Allows(k refs.Key) bool {
	o := s.Offer()
	return o.On && slices.Contains(o.Allow, k)
}

// SetRoom has f say how many more bytes may be lent. It must be quick.
func (s *Service) SetRoom(f func() int64) { s.room.Store(&f) }

// SetBandwidth has f say how many bytes a second the home may move, or 0.
func (s *Service) SetBandwidth(f func() int64) { s.bandwidth.Store(&f) }

// capacity is TFS's c = T(B-F): what the link can replace in one mean session,
// after replacing what the owner displaces. It is -1 with no limit.
func (s *Service) capacity() int64 {
	f := s.bandwidth.Load()
	if f == nil || (*f)() <= 0 {
		return -1
	}
	s.mu.Lock()
	session := s.meanSession()
	s.mu.Unlock()
	displacing := float64(s.displaced.Load()) / max(time.Since(s.began), time.Hour).Seconds()
	return int64(min(max(session.Seconds()*(float64((*f)())-displacing), 0), math.MaxInt64/2))
}

// lendable returns how many more bytes the disk takes.
func (s *Service) lendable(o Offer) int64 {
	if f := s.room.Load(); f != nil && o.Max == 0 {
		return (*f)()
	}
	free, total, err := disk.Space(cmp.Or(o.Dir, s.cfg.Dir))
	switch {
	case err != nil:
		return 0
	case o.Max > 0:
		return free + s.store.Usage().Cache
	}
	return free - cmp.Or(o.Headroom, min(defaultHeadroom, total/10))
}

// budget is what the node can take on, read once for a request.
type budget struct {
	Offer
	disk, capacity int64
	views          []*refs.View
}

func (s *Service) budget() budget {
	b := budget{Offer: s.Offer(), capacity: s.capacity()}
	b.disk = s.lendable(b.Offer)
	for _, l := range s.cfg.Registry.Lineages() {
		if v := l.View(); v.Reads(s.cfg.Identity.Key()) && (s.cfg.InUse == nil || s.cfg.InUse(l)) {
			b.views = append(b.views, v)
		}
	}
	return b
}

// admit returns an error unless the node can take so many more bytes for a key. Of
// those, own are new to that key's quota. It needs s.mu.
func (s *Service) admit(b budget, key refs.Key, bytes, own int64) error {
	named := key == s.cfg.Identity.Key() || slices.Contains(b.Allow, key) ||
		slices.ContainsFunc(b.views, func(v *refs.View) bool { return v.Reads(key) })
	quota := b.Quota
	if quota == 0 && !named {
		quota = max(cmp.Or(b.Max, s.used+b.disk)/strangersPart, 1)
	}
	switch {
	case !b.On:
		return fault.Denied.Errorf("it has stopped contributing")
	case !named && !b.Anyone:
		return fault.Denied.Errorf("it does not allow the key %s", key.Short())
	case quota > 0 && s.usedBy[key]+own > quota:
		return fault.Precondition.Errorf("the key %s is at its quota of %d bytes", key.Short(), quota)
	case b.Max > 0 && s.used+bytes > b.Max || bytes > b.disk:
		return fault.Precondition.Errorf("it is full")
	case b.capacity >= 0 && s.used+bytes > b.capacity:
		return fault.Precondition.Errorf("its bandwidth limit cannot keep more repaired")
	}
	return nil
}
