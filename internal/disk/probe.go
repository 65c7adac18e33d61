package disk

import (
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// TempPrefix starts the names of local files that are still being written.
const TempPrefix = ".ivy-tmp-"

// TempName returns a new name for such a file.
func TempName() string { return TempPrefix + rand.Text()[:12] }

const (
	ivySource  = "ivy:" // and a view's key: what Ivy's mounts give as their source
	maxMounts  = 1024   // that are remembered
	retryTrial = 5 * time.Minute

	windowsForbids = "\"*:<>?\\|" + controls
	controls       = "\x01\x02\x03\x04\x05\x06\x07\x08\t\n\x0b\x0c\r\x0e\x0f" +
		"\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f"
)

// kind is what the type of a file system tells of it.
type kind int

const (
	native  kind = iota // it needs no trial
	fat                 // FAT or exFAT
	foreign             // NTFS, SMB and others that may make up modes
	other
)

// mount tells one mounting of a disk from the next.
type mount struct {
	device Device
	id     uint64
	fsid   unix.Fsid
	kind   kind
}

// finding is what is known of one mount.
type finding struct {
	mu     sync.Mutex
	traits *Traits
	final  bool
	next   time.Time // before which a trial that broke off is not repeated
}

var findings = struct {
	sync.Mutex
	of map[mount]*finding
}{of: map[mount]*finding{}}

// Probe returns the traits of the disk that holds an open directory. They must not be changed.
//
// A disk whose type leaves doubt is tried out, once for each mount, in a temporary
// directory in dir. Until that has been possible, the answer is a wary guess.
func Probe(dir int, device Device) *Traits {
	var fs unix.Statfs_t
	if unix.Fstatfs(dir, &fs) != nil || kindOf(&fs) == native {
		return &nativeTraits
	}
	id, epoch := mountID(dir)
	f := findingFor(mount{device, id, fs.Fsid, kindOf(&fs)})
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.traits == nil {
		f.traits = guess(dir, device, &fs, epoch)
		f.final = f.traits.View != ""
	}
	if f.final || time.Now().Before(f.next) {
		return f.traits
	}
	switch tried, err := try(dir, *f.traits, kindOf(&fs)); {
	case err == nil:
		f.traits, f.final = &tried, true
	case errors.Is(err, errBrokenOff):
		f.next = time.Now().Add(retryTrial)
	}
	return f.traits
}

func findingFor(m mount) *finding {
	findings.Lock()
	defer findings.Unlock()
	if findings.of[m] == nil {
		if len(findings.of) == maxMounts {
			clear(findings.of)
		}
		findings.of[m] = &finding{}
	}
	return findings.of[m]
}

// guess writes nothing.
func guess(dir int, device Device, fs *unix.Statfs_t, epoch uint64) *Traits {
	k, view := identify(device, fs)
	if view != "" {
		return &Traits{View: view}
	}
	t := &Traits{NoCtime: true, Epoch: epoch, MaxName: maxName(fs)}
	switch k {
	case fat:
		t.NoModes, t.NoOwners = true, true
		t.NoSymlinks, t.NoHardLinks = true, true
		t.FoldsCase = true
		t.Forbidden = windowsForbids
		t.Tick = 2 * time.Second
	case foreign:
		t.NoModes, t.Tick = survey(dir)
		t.NoOwners = t.NoModes
		t.FoldsCase = true // which costs only time if it does not
	default:
	}
	return t
}

// survey looks at some entries of dir. Modes that a mount makes up are all alike, and
// times show the step in which they are kept.
func survey(dir int) (alike bool, tick time.Duration) {
	const (
		sample    = 64
		readWrite = 0o666
	)
	var top, st unix.Stat_t
	if unix.Fstat(dir, &top) != nil {
		return false, 0
	}
	alike, tick = true, 2*time.Second
	for _, name := range append(list(dir, sample), ".") {
		if unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil && st.Mode&unix.S_IFMT != unix.S_IFLNK {
			alike = alike && st.Mode&readWrite == top.Mode&readWrite
			tick = min(tick, stepOf(st.Mtim.Nano()))
		}
	}
	return alike, tick
}

// stepOf returns the largest of the steps that disks use of which a time is a multiple.
func stepOf(nanos int64) time.Duration {
	for _, step := range []time.Duration{2 * time.Second, time.Second, 10 * time.Millisecond, time.Millisecond, time.Microsecond, 100} {
		if nanos%int64(step) == 0 {
			return step
		}
	}
	return 0
}
