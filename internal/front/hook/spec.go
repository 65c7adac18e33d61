package hook

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Name tells the hooks of a home apart.
type Name string

var validName = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]{0,63}$`)

// Kind is what sets a hook off.
type Kind string

// The kinds of event.
const (
	Change   Kind = "change"
	Conflict Kind = "conflict"
	Fault    Kind = "fault"
)

// Spec says what a hook runs, and when.
type Spec struct {
	Name    Name
	On      Kind
	Path    tree.Path
	Command []string
	// Dir, Umask and Search, which is $PATH, are those of whoever added it.
	Dir    string
	Umask  fs.FileMode
	Search string
}

// Check refuses a hook that could never run.
func (s Spec) Check() error {
	switch {
	case !validName.MatchString(string(s.Name)):
		return fault.Usage.Errorf("%q cannot name a hook: use up to 64 letters, digits, '_', '.' and '-', and start with neither of the last two", s.Name)
	case s.On != Change && s.On != Conflict && s.On != Fault:
		return fault.Usage.Errorf("--on takes change, conflict or fault")
	case len(s.Command) == 0 || s.Command[0] == "":
		return fault.Usage.Errorf("the command is empty")
	}
	_, err := s.program()
	return err
}

// program finds the command as a shell in Dir would.
func (s Spec) program() (string, error) {
	name, dirs := s.Command[0], filepath.SplitList(s.Search)
	if strings.Contains(name, "/") {
		dirs = []string{""}
	}
	for _, dir := range dirs {
		file := filepath.Join(dir, name)
		if !filepath.IsAbs(file) {
			file = filepath.Join(s.Dir, file)
		}
		if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			return file, nil
		}
	}
	return "", fault.Missing.Errorf("%q is no program that can be run", name).
		WithHint("a hook has no shell; `-- sh -c '...'` gives it one")
}

// Run is how a hook's command ended.
type Run struct {
	Started time.Time
	// Exit is the status as a shell gives it.
	Exit int
	// Said is the last line of its output, or why it could not start.
	Said string
}

// saved is all of a hook but its queue. Strings are kept as bytes, since none need be UTF-8.
type saved struct {
	Name    Name        `cbor:"1,keyasint"`
	On      Kind        `cbor:"2,keyasint"`
	Path    []byte      `cbor:"3,keyasint"`
	Command [][]byte    `cbor:"4,keyasint"`
	Dir     []byte      `cbor:"5,keyasint"`
	Umask   fs.FileMode `cbor:"6,keyasint"`
	Search  []byte      `cbor:"7,keyasint"`
	View    objects.ID  `cbor:"8,keyasint"`
	// Queued are the records whose events are in the queue, or delivered.
	Queued  refs.Vector `cbor:"9,keyasint,omitempty"`
	Started int64       `cbor:"10,keyasint,omitempty"`
	Exit    int         `cbor:"11,keyasint,omitempty"`
	Said    []byte      `cbor:"12,keyasint,omitempty"`
}

func savedOf(s Spec) saved {
	out := saved{Name: s.Name, On: s.On, Path: []byte(s.Path), Dir: []byte(s.Dir), Umask: s.Umask, Search: []byte(s.Search)}
	for _, word := range s.Command {
		out.Command = append(out.Command, []byte(word))
	}
	return out
}

func (s saved) spec() Spec {
	out := Spec{Name: s.Name, On: s.On, Path: tree.Path(s.Path), Dir: string(s.Dir), Umask: s.Umask, Search: string(s.Search)}
	for _, word := range s.Command {
		out.Command = append(out.Command, string(word))
	}
	return out
}
