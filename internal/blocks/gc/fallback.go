package gc

import (
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// A rule lets an old version go because a newer one takes its place. That fails if the
// newer one cannot be read, so then the path keeps more: its newest readable version if
// the present one is lost, and all of them while that is not known.

// spareFallbacks keeps those of old that may be the last readable versions of their paths.
func (p *plan) spareFallbacks(old []version) error {
	worst, err := p.whereaboutsByPath(old)
	if err != nil {
		return err
	}
	readable := p.newestReadable(old, worst)
	for i, v := range old {
		if worst[v.path] <= fetch.Elsewhere {
			continue
		}
		if newest, found := readable[v.path]; found && i != newest {
			continue
		}
		if _, err := p.spare(v); err != nil {
			return err
		}
	}
	return nil
}

// spare keeps a version that its rule lets go, and reports whether its lists are all here.
func (p *plan) spare(v version) (listed bool, err error) {
	top := v.content.Block
	p.doubted = p.doubted || !p.marker.has(top)
	if v.path != "" && !top.IsZero() && !p.marker.has(top) && !p.keeper.Lacks(top) {
		p.unreadable = append(p.unreadable, v.path)
	}
	return p.marker.content(v.content)
}

// whereaboutsByPath says, for each path with a version that is to go, how far away its
// present version is.
func (p *plan) whereaboutsByPath(old []version) (map[tree.Path]fetch.Whereabouts, error) {
	worst := map[tree.Path]fetch.Whereabouts{}
	var paths []tree.Path
	var contents []objects.Content
	for _, v := range old {
		if _, seen := worst[v.path]; seen || p.keeper.Gone(v.content.Block) {
			continue
		}
		worst[v.path] = fetch.Here
		e, err := p.state.Lookup(v.path)
		if err != nil && !fault.IsAbsent(err) {
			return nil, err
		}
		for _, c := range blocks.ContentsOf(e) {
			paths = append(paths, v.path)
			contents = append(contents, c)
		}
	}
	found, err := p.view.Peers.Locate(p.marker.ctx, contents, fetch.Search{})
	for i, where := range found {
		// Of the two bad outcomes, it is Unknown that keeps more.
		if where >= fetch.Unknown && worst[paths[i]] != fetch.Unknown {
			worst[paths[i]] = where
		}
	}
	return worst, err
}

// newestReadable returns, for each path whose present is lost, the index in old of the
// newest version that the home has whole.
func (p *plan) newestReadable(old []version, worst map[tree.Path]fetch.Whereabouts) map[tree.Path]int {
	newest, vault := map[tree.Path]int{}, blocks.Local(p.view.Tree)
	for i, v := range old {
		if _, found := newest[v.path]; found || worst[v.path] != fetch.Lost || v.content.Size == 0 {
			continue
		}
		if !slices.ContainsFunc(blocks.Known(vault, blocks.Set{}, v.content), p.keeper.Lacks) {
			newest[v.path] = i
		}
	}
	return newest
}
