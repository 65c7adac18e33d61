package folder

import (
	"sync"
	"time"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// staleTemp is the age at which a temporary file is taken to be left by another's crash.
const staleTemp = time.Hour

// isLeftover reports whether nobody is writing a temporary file any more. One that was made
// since the daemon started may belong to `ivy get`.
func (p *pass) isLeftover(info transfer.Info) bool {
	changed := time.Unix(0, info.Ctime)
	return changed.Before(p.owner.opened) || time.Since(changed) > staleTemp
}

// staging keeps open the directories that hold a batch's temporary files, which can then be
// removed wherever the user has moved those. It is safe for concurrent use.
type staging struct {
	mu    sync.Mutex
	dirs  map[transfer.FileID]transfer.Dir
	temps map[string]transfer.FileID
}

func (s *staging) add(d transfer.Dir, temp string) {
	info, err := d.Stat(".")
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dirs == nil {
		s.dirs = map[transfer.FileID]transfer.Dir{}
		s.temps = map[string]transfer.FileID{}
	}
	if _, ok := s.dirs[info.ID]; !ok && err == nil && len(s.dirs) < maxStagingDirs {
		if own, err := d.Sub("."); err == nil {
			s.dirs[info.ID] = own
		}
	}
	s.temps[temp] = info.ID
}

// maxStagingDirs bounds the descriptors that a batch holds.
const maxStagingDirs = 256

// sweep removes the files that did not get their names. It returns those that it could not
// reach, for the scans to look out for.
func (s *staging) sweep(placed map[string]bool) (strays []string) {
	for temp, id := range s.temps {
		if placed[temp] {
			continue
		}
		if d, ok := s.dirs[id]; !ok || d.Remove(temp, false) != nil {
			strays = append(strays, temp)
		}
	}
	for _, d := range s.dirs {
		d.Close()
	}
	s.dirs = nil
	s.temps = nil
	return strays
}

// sweep ends a batch of fetches.
func (u *puller) sweep(files []*item, temps []string) {
	placed := map[string]bool{}
	for i, it := range files {
		placed[temps[i]] = !it.failed
	}
	if len(u.strays) > batchFiles {
		clear(u.strays)
	}
	for _, temp := range u.staging.sweep(placed) {
		u.strays[temp] = true
	}
}

func (p *pass) removeLeftover(it *item, parent *transfer.Dir) {
	if it.info.Type != tree.Dir && (p.strays[it.name()] || p.isLeftover(it.info)) {
		_ = parent.Remove(it.name(), false) // the next scan tries again
	}
}
