package refs

import (
	"testing"

	"example.org/ivy/objects"
)

func TestHeadIsVerifiedOnceAndVouchesForNoOther(t *testing.T) {
	id, l := NewIdentity(), newLineage(nil, objects.ID{1})
	tip := Tip{Log: NewLog(id.Key(), MainLog, l.id), Seq: 1, Record: objects.ID{2}}
	verified := 0
	verify := func(h Head) bool { verified++; return h.Signed() }
	for name, forge := range map[string]func(*Head){
		"lineage":   func(h *Head) { h.Lineage[0]++ },
		"number":    func(h *Head) { h.Tip.Seq++ },
		"record":    func(h *Head) { h.Tip.Record[0]++ },
		"snapshot":  func(h *Head) { h.Snapshot[0]++ },
		"signature": func(h *Head) { h.Sig[0]++ },
	} {
		tip.Seq++
		verified = 0
		h := SignHead(id, l.id, tip, objects.ID{})
		if first, second := l.signed(h, verify), l.signed(h, verify); !first || !second || verified != 1 {
			t.Errorf("a true head passed: %v, then %v, with %d verifications", first, second, verified)
		}
		forge(&h)
		if l.signed(h, verify) {
			t.Errorf("a head with another %s passed", name)
		}
	}
}
