package fsck

import (
	"fmt"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Kind says what is wrong. Its text is fit for scripts.
type Kind string

// The kinds of finding.
const (
	SegmentMissing   Kind = "segment-missing"
	SegmentTruncated Kind = "segment-truncated"
	SegmentDamaged   Kind = "segment-damaged"
	RefDamaged       Kind = "ref-damaged"
	IndexDamaged     Kind = "index-damaged" // only opening the store again helps
	IndexWrong       Kind = "index-wrong"   // it disagrees with the segments or the logs
	SnapshotWrong    Kind = "snapshot-wrong"
	BlockDamaged     Kind = "block-damaged"
	BlockMissing     Kind = "block-missing"
	BadContent       Kind = "bad-content" // its blocks are sound, and not what the record says

	BadSignature  Kind = "bad-signature"
	BrokenChain   Kind = "broken-chain" // a record is not the one that its place in a log calls for
	InvalidRecord Kind = "invalid-record"
	InvalidName   Kind = "invalid-name"
	Unreadable    Kind = "unreadable-record" // it takes a newer version, or another key
	LostHead      Kind = "lost-head"         // a record is named, and its log ends before it
	RewrittenPast Kind = "rewritten-past"    // a record is named, and its log has another in its place
	Fork          Kind = "fork"

	RivalLists     Kind = "rival-lists"     // lists of members were signed apart, and are yet to be merged
	RivalHandovers Kind = "rival-handovers" // members may disagree on who owns the view

	MissingInode Kind = "missing-inode" // a Link has no Inode
	Orphan       Kind = "orphan"        // a directory with entries, or an Inode, has no Link
	OrphanWrite  Kind = "orphan-write"  // a file that does not exist was written to
	Unnamed      Kind = "unnamed"       // hints have a name for something in lost+found
)

// Finding is one fault.
type Finding struct {
	Kind Kind
	// Paths are those that it hits, sorted. For what has no path, they are the
	// ones that a repair gives it.
	Paths  []tree.Path
	Detail string
	// Cure is what a person can do about it.
	Cure string
	// Repair is what [Fix] tries, and is empty if it can do nothing.
	Repair string
	// Fixed is set by [Fix] if the fault is gone.
	Fixed bool

	subject string // tells it from other findings, from one pass to the next
	extra   bool   // it comes from [Options].Extra
}

const (
	cureFix   = "run `ivy check --fix`"
	curePeer  = "run `ivy check --fix` while a member who holds a good copy is reachable"
	fetchCopy = "fetch a good copy from a peer"
)

func (p *pass) add(f Finding) {
	if f.subject == "" {
		f.subject = string(f.Kind) + " " + f.Detail
	}
	if f.Cure == "" && f.Repair != "" {
		f.Cure = cureFix
	}
	f.Paths = slices.Compact(slices.Sorted(slices.Values(f.Paths)))
	p.findings = append(p.findings, f)
}

// lost notes that the view needs a block which the store lacks, and says how it
// lacks it.
func (p *pass) lost(id objects.ID, err error) (kind Kind, adjective string) {
	p.wanted[id] = true
	if p.isDamaged(id, err) {
		return BlockDamaged, "damaged"
	}
	return BlockMissing, "missing"
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
