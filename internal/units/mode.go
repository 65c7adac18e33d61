package units

import (
	"regexp"
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
)

const (
	allBits  = 0o7777
	idBits   = 0o6000 // setuid and setgid
	execBits = 0o111
)

var (
	octalMode  = regexp.MustCompile(`^0*[0-7]{1,4}$`)
	modeClause = regexp.MustCompile(`^(?:[ugoa]*(?:[-+=](?:[ugo]|[rwxXst]*))+|(?:[-+=](?:[ugo]|[rwxXst]*))*[-+=]0*[0-7]{1,4})$`)
	modeAction = regexp.MustCompile(`[-+=][^-+=]*`)
)

// modeChange is one operator of a mode with its operand.
type modeChange struct {
	op       byte
	bits     uint32
	copyFrom uint32 // the class whose present bits are the operand
	execIf   bool   // X
	settable uint32 // what the operand may touch
	replaced uint32 // what = clears first
	dirKeeps uint32 // directories keep the ID bits that a mode does not name
}

// ParseMode reads an octal or symbolic mode as GNU chmod does, and returns the
// function from a file's old permission bits to its new ones. The umask limits
// the clauses that name no class, such as +w.
func ParseMode(spec string, umask uint32) (func(old uint32, dir bool) uint32, error) {
	changes := parseChanges(spec, umask&0o777)
	if changes == nil {
		return nil, fault.Usage.Errorf("invalid mode %q", spec).WithHint("write a mode like 644, u+x or go-w,a+rX")
	}
	return func(old uint32, dir bool) uint32 {
		mode := old & allBits
		for _, c := range changes {
			mode = c.apply(mode, dir)
		}
		return mode
	}, nil
}

func parseChanges(spec string, umask uint32) []modeChange {
	if octalMode.MatchString(spec) {
		c := octalChange('=', spec)
		if len(spec) < 5 {
			c.dirKeeps = idBits &^ c.bits
		}
		return []modeChange{c}
	}
	var changes []modeChange
	for clause := range strings.SplitSeq(spec, ",") {
		if !modeClause.MatchString(clause) {
			return nil
		}
		who := classBits(clause[:strings.IndexAny(clause, "-+=")])
		for _, action := range modeAction.FindAllString(clause, -1) {
			changes = append(changes, parseAction(action[0], action[1:], who, umask))
		}
	}
	return changes
}

func octalChange(op byte, digits string) modeChange {
	bits, _ := strconv.ParseUint(digits, 8, 12) // checked by octalMode
	return modeChange{op: op, bits: uint32(bits), settable: allBits, replaced: allBits}
}

func parseAction(op byte, operand string, who, umask uint32) modeChange {
	if octalMode.MatchString(operand) {
		return octalChange(op, operand)
	}
	c := modeChange{
		op: op, settable: who, replaced: who,
		bits:     letterBits(operand, "rwxst", 0o444, 0o222, execBits, idBits, 0o1000),
		copyFrom: classBits(operand) & 0o777,
		execIf:   strings.Contains(operand, "X"),
	}
	if who == 0 {
		c.settable = allBits &^ umask
		c.replaced = allBits
	}
	c.dirKeeps = idBits &^ c.bits
	return c
}

func classBits(s string) uint32 { return letterBits(s, "ugoa", 0o4700, 0o2070, 0o1007, allBits) }

// letterBits joins the values of those letters that occur in s.
func letterBits(s, letters string, values ...uint32) (bits uint32) {
	for i, letter := range letters {
		if strings.ContainsRune(s, letter) {
			bits |= values[i]
		}
	}
	return bits
}

func (c modeChange) apply(mode uint32, dir bool) uint32 {
	copied := mode & c.copyFrom
	bits := c.bits | (copied|copied>>3|copied>>6)&7*0o111
	if c.execIf && (dir || mode&execBits != 0) {
		bits |= execBits
	}
	bits &= c.settable
	switch {
	case c.op == '+':
		return mode | bits
	case c.op == '-':
		return mode &^ bits
	case dir:
		return mode&^(c.replaced&^c.dirKeeps) | bits
	}
	return mode&^c.replaced | bits
}

// FormatMode writes a mode as ls -l does. The kind is '-', 'd' or 'l'.
func FormatMode(kind byte, mode uint32) string {
	text := []byte("?rwxrwxrwx")
	text[0] = kind
	for i := range 9 {
		if mode&(0o400>>i) == 0 {
			text[1+i] = '-'
		}
	}
	for class := range 3 {
		if mode&(0o4000>>class) == 0 {
			continue
		}
		letters := "SST"
		if mode&(0o100>>(3*class)) != 0 {
			letters = "sst"
		}
		text[3+3*class] = letters[class]
	}
	return string(text)
}
