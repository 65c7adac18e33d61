package chaos

import "fmt"

// someFolder picks a member who has a folder, and its zone. The daemon may be down.
func (s step) someFolder() (owner *machine, zone viewPath, ok bool) {
	owners := filter(s.members, func(m *machine) bool { return len(m.folders) > 0 })
	if len(owners) == 0 {
		return nil, "", false
	}
	owner = pick(s.random, owners)
	return owner, pick(s.random, owner.folders), true
}

// saveInFolder saves a file as an editor does, while another member may write it too.
func saveInFolder(s step) {
	owner, zone, ok := s.someFolder()
	if !ok {
		return
	}
	path := s.someTarget(zone)
	if path.isConflictCopy() {
		return
	}
	if s.actor != owner && s.oneIn(2) {
		s.put(path, s.someContent())
	}
	s = s.by(owner)
	c := s.someContent()
	script := fmt.Sprintf("mv %[1]s %[1]s~ && sleep 0.4 && mv %[2]s %[1]s && rm %[1]s~", "folder"+path, s.source(c))
	s.script(script, &write{path: path, content: c.id, inFolder: true, destroys: true})
}

// appendInFolder has a folder and a command append to one file.
func appendInFolder(s step) {
	owner, zone, ok := s.someFolder()
	if !ok {
		return
	}
	path := s.someTarget(zone)
	if path.isConflictCopy() {
		return
	}
	s.append(path, s.newContent())
	s = s.by(owner)
	c := s.newContent()
	script := fmt.Sprintf("test -f %[1]s && dd status=none bs=1M if=%[2]s >>%[1]s", "folder"+path, s.source(c))
	s.script(script, &write{path: path, content: c.id, inFolder: true})
}

// restoreFolder puts back a backup that lacks two writes. The oracle is told of no write,
// since none may be undone. The world rests first: a restore destroys what was not stored.
func restoreFolder(s step) {
	owner, zone, ok := s.someFolder()
	if !ok || !s.comeToRest() {
		return
	}
	dir := "folder" + zone
	backup := s.newName("backup")
	s.expect(owner.Shell(fmt.Sprintf("cp -a %s %s", dir, backup)))
	s = s.then()
	s.put(s.someTarget(zone), s.newContent())
	s.put(s.newFile(zone), s.newContent())
	s = s.then()
	if !s.comeToRest() {
		return
	}
	s.expect(owner.Shell(fmt.Sprintf("mv %[1]s %[2]s.new && mv %[2]s %[1]s", dir, backup)))
	s.expect(owner.Try("folder", "resume", owner.folderDir(zone), "--timeout", "1m"))
}
