package chaos

import (
	"path"
	"regexp"
	"strings"
)

// viewPath is an absolute path in the view. A file's has the form /ZONE/DIRECTORY/FILE.
type viewPath string

// Files never move from one zone to the other, so a path tells which rule its versions are under.
const (
	keptZone  viewPath = "/kept"  // every version is kept
	ruledZone viewPath = "/ruled" // gc frees old versions
)

var zones = []viewPath{keptZone, ruledZone}

// stem is the letter and number with which a name starts. Renames, hard links and the
// copies of a conflict all keep it: f3, f3-17 and f3.conflict-b have the stem f3.
// So the oracle can follow a file without knowing which renames have won.
type stem string

var stemPattern = regexp.MustCompile(`^[a-z][0-9]+`)

func (p viewPath) stem() stem { return stem(stemPattern.FindString(path.Base(string(p)))) }

func (p viewPath) parent() viewPath { return viewPath(path.Dir(string(p))) }

func (p viewPath) join(name string) viewPath { return viewPath(path.Join(string(p), name)) }

func (p viewPath) under(dir viewPath) bool { return strings.HasPrefix(string(p), string(dir)+"/") }

func (p viewPath) zone() viewPath {
	if p == ruledZone || p.under(ruledZone) {
		return ruledZone
	}
	return keptZone
}

// isConflictCopy reports whether p is named like a copy of a conflict's side.
func (p viewPath) isConflictCopy() bool { return strings.Contains(string(p), ".conflict-") }
