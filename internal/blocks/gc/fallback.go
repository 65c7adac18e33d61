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
// newer one cannot be read. And if the home lacks a list of the newer one, it cannot tell
// which blocks of the older one that shares. In both cases the path keeps more.

// spareFallbacks returns the versions that can still go, once that is allowed for.
func (p *plan) spareFallbacks(old []version) ([]version, error) {
	if p.view.Peers == nil || len(old) == 0 {
		return old, nil
	}
	worst, err := p.whereaboutsByPath(old)
	if err != nil {
		return nil, err
	}
	readable := p.newestReadable(old, worst)
	var goes []version
	spared := map[tree.Path]bool{}
	for i, v := range old {
		newest, hasFallback := readable[v.path]
		enough := worst[v.path] == fetch.Lost && hasFallback && i != newest
		if worst[v.path] <= fetch.Elsewhere || enough {
			goes = append(goes, v)
			continue
		}
		if _, err := p.marker.content(v.content); err != nil {
			return nil, err
		}
		if !spared[v.path] && !v.content.Block.IsZero() && !p.keeper.Lacks(v.content.Block) {
			spared[v.path] = true
			p.unreadable = append(p.unreadable, v.path)
		}
	}
	slices.Sort(p.unreadable)
	return goes, nil
}

// whereaboutsByPath says, for each path with a version that is to go, how far away the
// versions are that take its place.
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
	present := len(contents)
	for _, file := range p.unlisted {
		path, _, err := p.rules.keeps(file.ino)
		if err != nil {
			return nil, err
		}
		if _, matters := worst[path]; matters {
			paths = append(paths, path)
			contents = append(contents, file.content)
		}
	}
	found, err := p.view.Peers.Locate(p.marker.ctx, contents, fetch.Search{})
	if err != nil {
		return nil, err
	}
	for i, where := range found {
		listed, err := p.marker.content(contents[i]) // its lists may have come just now
		switch {
		case err != nil:
			return nil, err
		case where == fetch.Lost && i >= present: // a tagged version, say, that needs no fallback
			continue
		case where != fetch.Lost && !listed:
			where = fetch.Unknown
		}
		// Of the two, it is Unknown that keeps more.
		if worst[paths[i]] != fetch.Unknown && where >= fetch.Unknown {
			worst[paths[i]] = where
		}
	}
	return worst, nil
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
