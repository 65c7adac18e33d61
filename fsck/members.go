package fsck

import (
	"context"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// checkMembers reports lists of members that are yet to be merged, or cannot be.
func (p *pass) checkMembers(context.Context) error {
	view, standing := p.lineage.View(), p.lineage.Standing(p.Identity)
	if !view.Reads(p.Identity.Key()) { // such a home gets no merge
		return nil
	}
	if standing.Unmerged {
		p.add(Finding{
			Kind: RivalLists, Detail: "lists of members were signed apart, and none merges them yet",
			Cure: "run `ivy sync` while the owner, " + p.name(view.Owner) + ", or an admin is reachable",
		})
	}
	if standing.Contested {
		p.add(Finding{
			Kind: RivalHandovers, Detail: "a former owner handed the view over twice, and this home follows " + p.name(view.Owner),
			Cure: "derive a view with `ivy view new NAME --from VIEW --replace`, and have the others adopt it",
		})
	}
	return nil
}

// isCut reports whether any list names tip as the end of its log. A home may have taken
// such a head before the list turned out to be void.
func (p *pass) isCut(tip refs.Tip) bool {
	return slices.ContainsFunc(p.lineage.ViewBlocks(), func(b objects.Block) bool {
		cut, _ := p.lineage.ViewByID(b.ID()).Cut(tip.Log)
		return slices.Contains(cut, tip)
	})
}
