package chaos

import (
	"fmt"
	"strconv"
)

func put(s step) { s.put(s.someTarget(s.someZone()), s.someContent()) }

func (s step) put(path viewPath, c content) {
	w := &write{path: path, content: c.id, shape: shape{kind: file}, destroys: true}
	s.command([]string{"put", s.source(c), string(path)}, "", w)
}

func appendTo(s step) { s.append(s.someTarget(s.someZone()), s.someContent()) }

func (s step) append(path viewPath, c content) {
	s.command([]string{"put", "--append", s.source(c), string(path)}, "", &write{path: path, content: c.id})
}

// newPatch describes a write of one cell over a cell of a file.
func (s step) newPatch(target entry) (*write, content) {
	c := s.library.add(1)
	offset := s.random.IntN(max(1, target.Size/cellSize)) * cellSize
	return &write{path: target.Path, content: c.id, isPatch: true, patchAt: offset}, c
}

func patch(s step) {
	target, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	w, c := s.newPatch(target)
	s.command([]string{"put", "--offset", strconv.Itoa(w.patchAt), s.source(c), string(w.path)}, "", w)
}

func mkdir(s step) {
	path := s.someZone().join(s.newName("d"))
	s.command([]string{"mkdir", string(path)}, "", &write{path: path, shape: shape{kind: directory}})
}

func moveFile(s step) {
	source, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	w := &write{path: s.newNameFor(source.Path), from: source.Path, shape: shape{kind: file}}
	s.command([]string{"mv", string(w.from), string(w.path)}, "", w)
}

func moveDirectory(s step) {
	source, ok := s.someEntry(directory, s.someZone())
	if !ok {
		return
	}
	path := source.Path.parent().join(s.newName(string(source.Path.stem()) + "-"))
	w := &write{path: path, from: source.Path, shape: shape{kind: directory}}
	s.command([]string{"mv", string(w.from), string(w.path)}, "", w)
}

func copyFile(s step) {
	source, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	w := &write{path: s.newFile(s.someZone()), copyOf: source.Path, shape: shape{kind: file}}
	s.command([]string{"cp", string(w.copyOf), string(w.path)}, "", w)
}

func link(s step) {
	target, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	if s.oneIn(2) {
		w := &write{path: target.Path.parent().join(s.newName("s")), shape: shape{kind: symlink}}
		s.command([]string{"ln", "-s", string(target.Path.stem()), string(w.path)}, "", w)
		return
	}
	w := &write{path: s.newNameFor(target.Path), shape: shape{kind: file}}
	s.command([]string{"ln", string(target.Path), string(w.path)}, "", w)
}

func remove(s step) {
	kind := file
	if s.oneIn(5) {
		kind = directory
	}
	target, ok := s.someEntry(kind, s.someZone())
	if !ok {
		return
	}
	w := &write{path: target.Path, shape: shape{kind: absent}, destroys: true}
	s.command([]string{"rm", "-r", string(w.path)}, "", w)
}

func chmod(s step) {
	target, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	mode := pick(s.random, []string{"0600", "0640", "0755"})
	w := &write{path: target.Path, shape: shape{mode: mode}, mayBeIdle: true}
	s.command([]string{"chmod", mode, string(w.path)}, "", w)
}

// batch saves one file by renaming a new one over it, and adds another file.
func batch(s step) {
	saved := s.someTarget(s.someZone())
	temporary := saved.parent().join(s.newName(string(saved.stem()) + "-"))
	added := s.newFile(s.someZone())
	first := s.someContent()
	second := s.someContent()
	lines := fmt.Sprintf("put %s %s\nmv %s %s\nput %s %s\n", s.source(first), temporary, temporary, saved, s.source(second), added)
	s.command([]string{"batch"}, lines,
		&write{path: saved, content: first.id, shape: shape{kind: file}, destroys: true},
		&write{path: added, content: second.id, shape: shape{kind: file}})
}

// writeApart has two members write one file while one of them is offline.
func writeApart(s step) {
	others := s.others()
	if len(others) == 0 {
		return
	}
	path := s.someTarget(s.someZone())
	s.takeOffline(s.actor)
	s = s.then()
	for _, member := range []*machine{s.actor, others[0]} {
		if s.oneIn(3) {
			s.by(member).append(path, s.someContent())
		} else {
			s.by(member).put(path, s.someContent())
		}
	}
	s = s.then()
	if s.oneIn(2) {
		s.recover(s.actor)
	}
}

// writeInFolder changes a file in a folder, whose daemon may be down.
func writeInFolder(s step) {
	owners := filter(s.members, func(m *machine) bool { return len(m.folders) > 0 })
	if len(owners) == 0 {
		return
	}
	owner := pick(s.random, owners)
	// The actor only looks for a path, which the folder may not have yet.
	path := s.someTarget(pick(s.random, owner.folders))
	if path.isConflictCopy() {
		return
	}
	renamed := s.newNameFor(path)
	s = s.by(owner)
	local := "folder" + string(path)
	c := s.someContent()
	w := &write{path: path, inFolder: true, destroys: true}
	switch s.random.IntN(6) {
	case 0:
		s.script("rm "+local, w)
	case 1:
		// This destroys too: taking away a file that is in conflict picks the other side.
		w.from = path
		w.path = renamed
		s.script(fmt.Sprintf("mv %s folder%s", local, renamed), w)
	case 2:
		w.content = c.id
		w.destroys = false
		// One call writes it all. The folder could store a part of several.
		s.script(fmt.Sprintf("test -f %s && dd status=none bs=1M if=%s >>%s", local, s.source(c), local), w)
	default:
		w.content = c.id
		s.script(fmt.Sprintf("mkdir -p folder%s && mv %s %s", path.parent(), s.source(c), local), w)
	}
}

// writeOnMount changes a file through the mount.
func writeOnMount(s step) {
	owners := filter(s.runningMembers(), func(m *machine) bool { return m.mount })
	if len(owners) == 0 {
		return
	}
	s = s.by(owners[0])
	// Nothing may be written to the bare directory, should the mount be gone.
	const enter = "cd mount && test -d .ivy && "
	target, ok := s.someEntry(file, s.someZone())
	if !ok || s.oneIn(5) {
		c := s.someContent()
		w := &write{path: s.newFile(s.someZone()), content: c.id, shape: shape{kind: file}}
		s.script(fmt.Sprintf(enter+"mkdir -p .%s && cp ../%s .%s", w.path.parent(), s.source(c), w.path), w)
		return
	}
	path := target.Path
	switch s.random.IntN(6) {
	case 0:
		s.script(fmt.Sprintf(enter+"rm .%s", path), &write{path: path, shape: shape{kind: absent}, destroys: true})
	case 1:
		w := &write{path: s.newNameFor(path), from: path, shape: shape{kind: file}}
		s.script(fmt.Sprintf(enter+"mv .%s .%s", path, w.path), w)
	case 2:
		c := s.someContent()
		s.script(fmt.Sprintf(enter+"dd status=none bs=1M if=../%s >>.%s", s.source(c), path), &write{path: path, content: c.id})
	case 3:
		w, c := s.newPatch(target)
		s.script(fmt.Sprintf(enter+"dd status=none conv=notrunc bs=%d seek=%d if=../%s of=.%s", cellSize, w.patchAt/cellSize, s.source(c), path), w)
	default:
		c := s.someContent()
		w := &write{path: path, content: c.id, shape: shape{kind: file}, destroys: true}
		s.script(fmt.Sprintf(enter+"cp ../%s .%s", s.source(c), path), w)
	}
}
