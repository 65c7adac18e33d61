package fold

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"

	"example.org/ivy/internal/view/record"
	"lukechampine.com/blake3"
)

const (
	aliasMark = ".conflict-"
	aliasTail = len(aliasMark) + 8
)

// aliased returns the files of a mixed slot, under the name that they have while
// a directory has their own: the first of a series that nothing else has.
func (s *State) aliased(dir Entry, sl slot) (slot, error) {
	n := min(len(sl.name), record.MaxName-aliasTail)
	for i := 0; i < utf8.UTFMax && n < len(sl.name) && !utf8.RuneStart(sl.name[n]); i++ {
		n--
	}
	for sum := blake3.Sum256([]byte(sl.name)); ; sum = blake3.Sum256(sum[:]) {
		taken, err := s.slot(dir, sl.name[:n]+aliasMark+hex.EncodeToString(sum[:4]))
		if err != nil || len(taken.claimants) == 0 {
			return slot{name: taken.name, claimants: sl.claimants, aliased: true}, err
		}
	}
}

// aliasSlot returns the slot for which name is the alias, if there is one.
func (s *State) aliasSlot(dir Entry, name string) (slot, error) {
	stem := len(name) - aliasTail
	if stem < 1 || !strings.HasPrefix(name[stem:], aliasMark) {
		return slot{}, nil
	}
	for sl, err := range s.slots(dir, name[:stem]) {
		if err == nil && sl.mixed() {
			sl, err = s.aliased(dir, sl)
		}
		if err != nil || sl.name == name {
			return sl, err
		}
		if len(name) < record.MaxName-utf8.UTFMax { // the stem is the whole name
			break
		}
	}
	return slot{}, nil
}
