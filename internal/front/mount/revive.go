package mount

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"example.org/ivy/internal/home"
)

// stagingName is the directory in the home where a mount waits to take a dead one's place.
const stagingName = "remount"

func (s *Set) staging() (string, error) {
	dir, err := filepath.Abs(filepath.Join(s.home.Dir(), stagingName))
	if err != nil {
		return "", err
	}
	return Resolve(dir)
}

// clearStaging removes what a daemon left that was killed as it revived a mount.
func (s *Set) clearStaging() error {
	dir, err := s.staging()
	if err != nil {
		return err
	}
	if err := os.Remove(dir); err == nil || errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return errors.Join(unmount(dir, true), os.Remove(dir))
}

// revive mounts v in the place of a dead mount. Programs may be trying to write there all
// the while, and what reached the bare directory would be hidden from then on.
func (s *Set) revive(v *home.View, spec Spec) (*mount, error) {
	if !canSwap() {
		return s.remount(v, spec)
	}
	staged, err := s.staging()
	if err == nil {
		err = os.Mkdir(staged, 0o700)
	}
	if err != nil { // as on a full disk
		return s.remount(v, spec)
	}
	defer os.Remove(staged)
	m, err := s.start(v, spec, staged)
	if err != nil {
		return nil, err
	}
	if err := swap(staged, spec.Dir); err != nil {
		m.stop()
		return nil, errors.Join(explain(spec, err), unmount(staged, true))
	}
	return m, nil
}

// remount is [Set.revive] for a user who has to unmount first, and so cannot help showing
// the bare directory for a moment.
func (s *Set) remount(v *home.View, spec Spec) (*mount, error) {
	const clockTick = 10 * time.Millisecond // by which the times of files may lag
	exposed := time.Now().Add(-clockTick)
	if _, err := Recover(spec.Dir); err != nil {
		return nil, err
	}
	bare, err := os.Open(spec.Dir)
	if err != nil {
		return nil, explain(spec, err)
	}
	defer bare.Close()
	m, err := s.start(v, spec, spec.Dir)
	if info, unknown := bare.Stat(); err == nil && unknown == nil && info.ModTime().After(exposed) {
		m.fs.log.Warn("a program wrote to the directory while it was mounted again; unmount it to see those files")
	}
	return m, err
}
