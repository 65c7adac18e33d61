package link

import (
	"os"
	"sync"
)

// Image returns a path to the running program. On Linux it stays good when the
// file is replaced or removed.
func Image() (string, error) {
	const self = "/proc/self/exe"
	if _, err := os.Stat(self); err == nil {
		return self, nil
	}
	return os.Executable()
}

// Build identifies the running program. Copies of one binary are one build.
var Build = sync.OnceValue(func() string {
	image, _ := Image()
	return BuildOf(image)
})

// BuildOf returns the ID that the Go linker gave the program at path; if it has
// none, its size and time; and "" if it cannot be read.
func BuildOf(path string) string {
	f, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer f.Close()
	for _, size := range []int{4 << 10, 64 << 10} {
		head := make([]byte, size)
		n, _ := f.ReadAt(head, 0)
		if id := buildID(head[:n]); id != "" {
			return id
		}
	}
	info, err := f.Stat()
	if err != nil {
		return ""
	}
	return decimal(info.Size()) + "@" + decimal(max(info.ModTime().UnixNano(), 0))
}

// buildID finds the ID in an ELF note, or at the start of Mach-O text.
func buildID(head []byte) string {
	const note, text = "\x04\x00\x00\x00Go\x00\x00", "\xff Go build ID: \""
	starts := func(b []byte, s string) bool { return len(b) >= len(s) && string(b[:len(s)]) == s }
	for i, c := range head {
		switch {
		case c == note[0] && i >= 4 && starts(head[i:], note):
			if id, size := head[i+len(note):], uint32At(head[i-4:]); size <= uint32(len(id)) {
				return string(id[:size])
			}
		case c == text[0] && starts(head[i:], text):
			id := head[i+len(text):]
			for end, c := range id {
				if c == '"' {
					return string(id[:end])
				}
			}
		}
	}
	return ""
}
