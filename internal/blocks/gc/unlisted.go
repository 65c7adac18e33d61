package gc

import (
	"slices"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// A home that lacks a list of some content cannot tell which of its own blocks belong to
// that content, and it may have the only copies of them: a write can share blocks that its
// writer never had. But a write takes such blocks only from earlier versions of its file,
// or from a merge, and never a file's last chunk. And nobody drops a file on the word of a
// member who lacks its lists. So those versions are what the home keeps until it can get
// the list.

// spareSharedBlocks keeps the old versions that content with missing lists may build on.
func (p *plan) spareSharedBlocks() error {
	pending, err := p.fetchLists()
	if err != nil || len(pending) == 0 {
		return err
	}
	// Versions are in order, the newest first, and a copy has the top block of its source.
	byTop, byFile := map[objects.ID][]int{}, map[tree.Ino][]int{}
	for i, v := range p.versions {
		if v.content.Level > 0 {
			byTop[v.content.Block] = append(byTop[v.content.Block], i)
			byFile[v.ino] = append(byFile[v.ino], i)
		}
	}
	earlier := p.mergeSources()
	for len(pending)+len(earlier) > 0 {
		for _, top := range pending {
			for _, i := range byTop[top] {
				ino := p.versions[i].ino
				at, _ := slices.BinarySearch(byFile[ino], i+1)
				earlier = append(earlier, byFile[ino][at:]...)
				byFile[ino] = byFile[ino][:at]
			}
			delete(byTop, top)
		}
		pending = nil
		for _, i := range earlier {
			if listed, err := p.spare(p.versions[i]); err != nil {
				return err
			} else if !listed {
				pending = append(pending, p.versions[i].content.Block)
			}
		}
		earlier = nil
	}
	return nil
}

// fetchLists marks again the contents whose lists were lacking, with as many as peers give.
// It returns the top blocks of those that still lack some, unless nobody has them.
func (p *plan) fetchLists() (unlisted []objects.ID, err error) {
	if err := p.view.Peers.Lists(p.marker.ctx, p.unlisted); err != nil {
		return nil, err
	}
	var still []objects.Content
	for _, c := range p.unlisted {
		if listed, err := p.marker.content(c); err != nil {
			return nil, err
		} else if !listed {
			still = append(still, c)
		}
	}
	found, err := p.view.Peers.Locate(p.marker.ctx, still, fetch.Search{})
	for i, where := range found {
		if where != fetch.Lost {
			unlisted = append(unlisted, still[i].Block)
		}
	}
	return unlisted, err
}

// mergeSources returns the versions from which merged contents may have been built. No
// record says where those come from, so it is each at a path that several logs have written
// to, in part at least once.
func (p *plan) mergeSources() (indexes []int) {
	type writers struct {
		first           refs.Log
		several, inPart bool
	}
	byPath := map[tree.Path]*writers{}
	for _, v := range p.versions {
		w := byPath[v.path]
		if w == nil {
			w = &writers{first: v.Log}
			byPath[v.path] = w
		}
		w.several = w.several || v.Log != w.first
		w.inPart = w.inPart || v.inPart
	}
	for i, v := range p.versions {
		if w := byPath[v.path]; w.several && w.inPart && v.content.Level > 0 {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
