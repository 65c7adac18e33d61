package chaos

import (
	"fmt"
	"math"
	"slices"

	"example.org/ivy/internal/testing/rig"
)

// moment is the number of a step. The writes of one step may run at the same time.
type moment int

const never moment = math.MaxInt

// label is the message of a write's record, by which the log shows it.
type label string

// write is a change that a member was asked to make to one file or directory.
// A move describes it, and [oracle.begin] fills in the rest.
type write struct {
	path viewPath
	// from is the earlier name of what was renamed.
	from viewPath

	// content is what the file holds afterwards, among whatever else.
	content contentID
	// copyOf is the file whose bytes it holds afterwards.
	copyOf viewPath
	// shape is what path is afterwards.
	shape shape

	// destroys is set if the write may take away all that was at or under path.
	destroys bool
	// patchAt is the offset of a patch, which takes away only an earlier patch there.
	patchAt int
	isPatch bool

	// label is empty for a write in a folder or on a mount.
	label label
	// mayBeIdle is set if the write may find nothing to do, and so leave no record.
	mayBeIdle bool
	// inFolder is set for a write to a folder, which may lag behind its home.
	inFolder bool

	author rig.Name
	made   moment
	// published is the first moment at which another member may have had the write.
	published moment
	// horizon is the last moment at which the author may have heard from the others.
	horizon moment
	// rested is the last moment at which the author surely had all that the others wrote.
	rested moment
	// acknowledged is set once the write has succeeded. Any other may or may not have happened.
	acknowledged bool
}

// shape is what a path must be. A field that is empty says nothing.
type shape struct {
	kind entryKind
	mode string
}

// fits reports whether an entry has the shape. The zero entry stands for a missing one.
func (s shape) fits(e entry) bool {
	if s.kind == absent {
		return e.Type == ""
	}
	kindFits := s.kind == "" || s.kind == e.Type
	modeFits := s.mode == "" || s.mode == e.Mode
	return kindFits && modeFits
}

func (w *write) String() string {
	return fmt.Sprintf("the write of %s to %s in step %d", w.author, w.path, w.made)
}

// mayHaveSeen reports whether the author of w could have had other when making w.
func (w *write) mayHaveSeen(other *write) bool {
	if w == other || other.made > w.made {
		return false
	}
	return w.author == other.author || other.published <= w.horizon
}

// surelySaw reports whether w was made on top of other, if other happened at all.
func (w *write) surelySaw(other *write) bool {
	if other.made < w.rested {
		return true
	}
	if w.inFolder || other.inFolder {
		return false
	}
	return w.author == other.author && other.made < w.made
}

// oracle knows every write, and works out which must still show.
//
// It does not copy Ivy's rules for merging. It knows only who was offline when, and gives
// Ivy the benefit of each doubt: a write is superseded if a write that destroys the same
// file may have seen it. What no such write can have seen must survive.
type oracle struct {
	writes []*write
	// offlineSince has the members who are offline.
	offlineSince map[rig.Name]moment
	rested       moment
}

func newOracle() *oracle { return &oracle{offlineSince: map[rig.Name]moment{}} }

// begin notes a write before it is tried.
func (o *oracle) begin(author rig.Name, now moment, w *write) {
	w.author = author
	w.made = now
	w.published = now
	w.horizon = now
	w.rested = o.rested
	if since, offline := o.offlineSince[author]; offline {
		w.published = never
		w.horizon = since
	}
	o.writes = append(o.writes, w)
}

func (o *oracle) wentOffline(member rig.Name, now moment) { o.offlineSince[member] = now }

func (o *oracle) cameOnline(member rig.Name, now moment) {
	delete(o.offlineSince, member)
	for _, w := range o.writes {
		if w.author == member {
			w.published = min(w.published, now)
		}
	}
}

// cameToRest notes that every member has every write.
func (o *oracle) cameToRest(now moment) { o.rested = now }

// rivals returns the other writes to the file of w, and to any directory that it was ever in.
func (o *oracle) rivals(w *write) []*write {
	stems := map[stem]bool{w.path.stem(): true}
	for _, other := range o.writes {
		if other.path.stem() == w.path.stem() {
			stems[other.path.parent().stem()] = true
			stems[other.from.parent().stem()] = true
		}
	}
	var rivals []*write
	for _, other := range o.writes {
		if other != w && stems[other.path.stem()] {
			rivals = append(rivals, other)
		}
	}
	return rivals
}

// superseded reports whether the bytes of w may rightly be gone from the present.
func (o *oracle) superseded(w *write) bool {
	rivals := o.rivals(w)
	// Writing the bytes that a file has already changes nothing. It is then no
	// obstacle to a write that saw only the first of the two.
	mayRepeat := slices.ContainsFunc(rivals, func(other *write) bool {
		return other.copyOf != "" || (other.content != 0 && other.content == w.content)
	})
	for _, other := range rivals {
		samePatch := w.isPatch && other.isPatch && w.patchAt == other.patchAt
		if !other.destroys && !samePatch {
			continue
		}
		if other.mayHaveSeen(w) || (mayRepeat && !w.surelySaw(other)) {
			return true
		}
	}
	return false
}

// isLastWord reports whether w came after all else that was done to its file or directory.
func (o *oracle) isLastWord(w *write) bool {
	for _, other := range o.writes {
		if other.path.parent().stem() == w.path.stem() && !w.surelySaw(other) {
			return false
		}
	}
	return !slices.ContainsFunc(o.rivals(w), func(other *write) bool { return !w.surelySaw(other) })
}

// evidence is what the members show at rest.
type evidence struct {
	entries map[viewPath]entry
	// found has the contents of the current files and of the sides of open conflicts.
	found map[stem][]contentID
	// unreadable has the files that could not be read, which is a fault of its own.
	unreadable map[stem]bool
	// copied has the contents that the source of each copy had, where that is still known.
	copied map[*write][]contentID
}

// judge returns a fault for each acknowledged write that should show and does not.
func (o *oracle) judge(e evidence) []fault {
	var faults []fault
	for _, w := range o.writes {
		if !w.acknowledged {
			continue
		}
		if o.isLastWord(w) && !w.shape.fits(e.entries[w.path]) {
			faults = append(faults, fault{lostWrite, fmt.Sprintf("%s made it %v, but it is %+v", w, w.shape, e.entries[w.path])})
		}
		// A file that cannot be read has failed the seed already, and hides what it holds.
		if len(e.unreadable) > 0 || o.superseded(w) {
			continue
		}
		wanted := e.copied[w]
		if w.content != 0 {
			wanted = []contentID{w.content}
		}
		found := e.found[w.path.stem()]
		for _, id := range wanted {
			if !slices.Contains(found, id) {
				faults = append(faults, fault{lostWrite, fmt.Sprintf("%s: content %d is in no file and no side of a conflict; they have %v", w, id, found)})
			}
		}
	}
	return faults
}

func newEvidence() evidence {
	return evidence{
		entries:    map[viewPath]entry{},
		found:      map[stem][]contentID{},
		unreadable: map[stem]bool{},
		copied:     map[*write][]contentID{},
	}
}
