package fsck

import (
	"context"
	"errors"
	"fmt"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// checkSignatures verifies the views and heads, which a registry does only as
// they arrive.
func (p *pass) checkSignatures(context.Context) error {
	scratch := objects.NewMemoryStore()
	defer scratch.Close()
	fresh, err := refs.OpenRegistry(scratch)
	if err != nil {
		return err
	}
	cure := "join the view again, in a new home"
	for _, b := range p.lineage.ViewBlocks() {
		if _, err := p.get(b.ID()); objects.IsLost(err) {
			kind, how := p.lost(b.ID(), err)
			p.add(Finding{Kind: kind, Detail: "the list of members " + b.ID().Short() + " is " + how, Repair: "store its second copy", subject: b.ID().String()})
		}
		_, err := fresh.AddView(b)
		if gap, ok := errors.AsType[*objects.MissingError](err); ok && p.lineage.ViewByID(gap.ID) == nil {
			p.wanted[gap.ID] = true
			p.add(Finding{Kind: BlockMissing, Detail: "the list of members " + gap.ID.Short() + " is missing", Cure: curePeer, Repair: fetchCopy})
		} else if err != nil && !ok {
			p.add(Finding{Kind: BadSignature, Detail: err.Error(), Cure: cure})
		}
	}
	for _, h := range p.lineage.Held() {
		falseCut := len(h.Sig) == 0 && (h.Lineage != p.lineage.ID() || !p.isCut(h.Tip))
		forged := len(h.Sig) > 0 && (h.Lineage != p.lineage.ID() || !h.Signed())
		if falseCut || forged {
			p.add(Finding{Kind: BadSignature, Detail: fmt.Sprintf("the head at %s is not signed by them", p.describe(h.Tip)), Cure: cure})
		}
	}
	return nil
}

// restoreViews stores each view that the home knows, and takes in those before
// them that have been fetched.
func (p *pass) restoreViews() error {
	var add func(b objects.Block) error
	add = func(b objects.Block) error {
		for _, prev := range b.Links() {
			if earlier, err := p.store.Get(prev.ID); err == nil && p.lineage.ViewByID(prev.ID) == nil {
				if err := add(earlier); err != nil {
					return err
				}
			}
		}
		if _, err := p.Registry.AddView(b); !objects.IsLost(err) {
			return err
		}
		return nil
	}
	for _, b := range p.lineage.ViewBlocks() {
		if err := add(b); err != nil {
			return err
		}
	}
	return nil
}
