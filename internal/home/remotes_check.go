package home

import (
	"context"
	"fmt"
	"slices"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
)

// The kinds of finding on a remote.
const (
	RemoteLacksRecords fsck.Kind = "remote-lacks-records"
	RemoteLacksData    fsck.Kind = "remote-lacks-data"
	RemoteLacksHistory fsck.Kind = "remote-lacks-history"
	RemoteHeadDamaged  fsck.Kind = "remote-head-damaged"
)

// CheckRemote finds what keeps a remote from restoring the view by itself. If asked, it
// sends that.
func (h *Home) CheckRemote(ctx context.Context, name RemoteName, r CheckRequest) ([]fsck.Finding, error) {
	v := r.View
	target, err := h.remotes.Find(name)
	switch {
	case err != nil:
		return nil, err
	case v == nil:
		return nil, ErrEmpty
	case v.Historic():
		return nil, fault.Usage.Errorf("a remote is checked for a whole view, not a moment of one")
	case !target.Carries(v.Lineage):
		return nil, fault.Missing.Errorf("the remote %s does not carry the view %q", name, v.Name()).
			WithHint("`ivy remote add` with the same name and URL has it do so")
	}
	v.Freshen(ctx)
	progress, stop := r.Report.meter("checking the remote")
	fix := r.Fix && !r.DryRun
	// A repair reads every byte, as it does in the home.
	found, left, err := target.Check(ctx, v.Lineage, remote.Checking{Data: r.Data || r.Fix || r.DryRun, Progress: progress}, fix)
	stop()
	if err != nil {
		return nil, err
	}
	findings, err := v.findingsOf(ctx, name, left)
	if err != nil || !fix {
		return findings, err
	}
	before, err := v.findingsOf(ctx, name, found)
	for _, f := range before {
		if !slices.ContainsFunc(findings, func(other fsck.Finding) bool { return other.Kind == f.Kind }) {
			f.Fixed = true
			findings = append(findings, f)
		}
	}
	return findings, err
}

func (v *View) findingsOf(ctx context.Context, name RemoteName, lack remote.Lack) (findings []fsck.Finding, err error) {
	add := func(kind fsck.Kind, paths []tree.Path, repair, format string, args ...any) {
		findings = append(findings, fsck.Finding{
			Kind: kind, Paths: paths, Detail: fmt.Sprintf(format, args...), Repair: repair,
			Cure: fmt.Sprintf("run `ivy check --remote %s --fix` on a member who has what it lacks", name),
		})
	}
	const send = "send it again"
	if lack.Lists+lack.Records > 0 {
		add(RemoteLacksRecords, nil, send, "the remote %s lacks %s and %s of members", name, units.Count(lack.Records, "record"), units.Count(lack.Lists, "list"))
	}
	if lack.Untaken != nil {
		add(RemoteLacksRecords, nil, "", "on the remote %s: %v", name, lack.Untaken)
	}
	if len(lack.Heads) > 0 {
		add(RemoteHeadDamaged, nil, "delete it, for its machine to write anew", "%s on the remote %s is damaged", lack.Heads[0], name)
	}
	if len(lack.Contents) == 0 {
		return findings, nil
	}
	paths, earlier, err := v.pathsNeeding(ctx, blocks.SetOf(lack.Contents))
	if len(paths) > 0 {
		add(RemoteLacksData, paths, send, "data of %s is missing or damaged on the remote %s", units.Count(len(paths), "file"), name)
	}
	if earlier > 0 {
		add(RemoteLacksHistory, nil, send, "data of %s is missing or damaged on the remote %s", units.Count(earlier, "earlier version"), name)
	}
	return findings, err
}

// pathsNeeding returns the present files that need any of some contents, by their top blocks,
// and counts the contents that none needs.
func (v *View) pathsNeeding(ctx context.Context, tops blocks.Set) (paths []tree.Path, others int, err error) {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil, 0, err
	}
	root, err := s.Root()
	if err != nil {
		return nil, 0, err
	}
	present := blocks.Set{}
	for e, err := range blocks.Files(s, root) {
		if err != nil {
			return nil, 0, err
		}
		for _, c := range blocks.ContentsOf(e) {
			if tops[c.Block] {
				present[c.Block] = true
				paths = append(paths, e.Path)
			}
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths), len(tops) - len(present), nil
}
