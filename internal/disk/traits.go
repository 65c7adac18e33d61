package disk

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Traits say where a mounted disk falls short of a Unix one. The zero value has no flaws.
type Traits struct {
	// NoModes and NoOwners are set if the mount makes those up.
	NoModes, NoOwners bool
	// NoCtime is set if a file can be changed and then given all its old times.
	NoCtime bool
	// Epoch is zero if inode numbers are the disk's own. Otherwise they are handed out
	// as files are looked at, and mean something only while Epoch stays the same.
	Epoch uint64
	// Tick is the step in which modification times are kept, if above a nanosecond.
	Tick time.Duration

	NoSymlinks, NoHardLinks bool

	FoldsCase, FoldsUnicode bool
	// Respells is set if a name may be listed in another case or form than it was given.
	Respells bool

	// Forbidden holds the characters that no name may have, and BadEnds those that none
	// may end in.
	Forbidden, BadEnds string
	OnlyUTF8           bool
	NoDeviceNames      bool // such as con and nul.txt
	MaxName            int  // in characters, or zero if unknown

	// View is set on a mount of Ivy itself, to the short form of the view's key.
	View string
}

// ErrUnfit is wrapped by the errors about what a disk cannot hold.
var ErrUnfit = errors.New("this disk cannot hold")

var deviceName = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com[1-9]|lpt[1-9])(\.|$)`)

// CheckName says why the disk would refuse or alter a name, as far as that is known.
func (t *Traits) CheckName(name string) error {
	forbidden := strings.IndexAny(name, t.Forbidden)
	switch last := name[max(len(name)-1, 0):]; {
	case name == ".":
	case forbidden >= 0:
		return fmt.Errorf("%w a name with %q", ErrUnfit, name[forbidden])
	case strings.ContainsAny(last, t.BadEnds):
		return fmt.Errorf("%w a name that ends in %q", ErrUnfit, last[0])
	case t.OnlyUTF8 && !utf8.ValidString(name):
		return fmt.Errorf("%w a name that is not UTF-8", ErrUnfit)
	case t.NoDeviceNames && deviceName.MatchString(name):
		return fmt.Errorf("%w a name that Windows keeps for a device", ErrUnfit)
	case t.MaxName > 0 && utf8.RuneCountInString(name) > t.MaxName:
		return fmt.Errorf("%w a name of more than %d characters", ErrUnfit, t.MaxName)
	}
	return nil
}

// Folds reports whether the disk takes some different names for one.
func (t *Traits) Folds() bool { return t.FoldsCase || t.FoldsUnicode }

// Fold returns a string that is the same for all names that the disk takes for one.
func (t *Traits) Fold(name string) string {
	if t.FoldsCase {
		name = cases.Fold().String(name)
	}
	if t.FoldsUnicode {
		name = norm.NFD.String(name)
	}
	return name
}
