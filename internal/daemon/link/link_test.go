package link

import (
	"bytes"
	"errors"
	"go/build"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func from(r io.Reader) func([]byte) error {
	return func(b []byte) error {
		_, err := io.ReadFull(r, b)
		return err
	}
}

// Builds of any version must be able to stop each other's daemons.
func TestFrameIsFixed(t *testing.T) {
	got := Message{Kind: Failed, ID: 2, Fields: []string{Number(7), "no", ""}}.encode()
	const want = "\x07\x02\x00\x00\x00\x12\x00\x00\x00" + "\x04\x00\x00\x00\x07\x00\x00\x00" + "\x02\x00\x00\x00no" + "\x00\x00\x00\x00"
	if string(got) != want {
		t.Errorf("encoded as %q", got)
	}
	if kinds := []Kind{Ping, Reply, Stop, Call, Refused, Foreign}; !slices.Equal(kinds, []Kind{1, 2, 3, 4, 5, 6}) {
		t.Errorf("the kinds are %v", kinds)
	}
}

func TestOversizedFrameIsRefusedUnread(t *testing.T) {
	if _, err := decode(from(strings.NewReader("\x01\x00\x00\x00\x00\xff\xff\xff\xff"))); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(Message{Kind: Ping}.encode())
	f.Add(Request{Build: "b", Policy: Replace, Umask: 0o22, Dir: "/", Args: []string{"ls", ""}, Env: []string{"A=1"}}.Message().encode())
	f.Add([]byte("\x04\x00\x00\x00\x00\x04\x00\x00\x00\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decode(from(bytes.NewReader(data)))
		if err != nil {
			return
		}
		if !bytes.HasPrefix(data, m.encode()) {
			t.Fatalf("%q encodes as %q", data, m.encode())
		}
		if r, err := ParseRequest(m); err == nil && !reflect.DeepEqual(r.Message().Fields, m.Fields) {
			t.Fatalf("%q parses as %+v", m.Fields, r)
		}
	})
}

func FuzzBuildID(f *testing.F) {
	f.Add([]byte("\x02\x00\x00\x00\x04\x00\x00\x00Go\x00\x00id"))
	f.Add([]byte("\xff Go build ID: \"id\"\n"))
	f.Fuzz(func(t *testing.T, head []byte) {
		if id := buildID(head); !bytes.Contains(head, []byte(id)) {
			t.Fatalf("found %q in %q", id, head)
		}
	})
}

func TestBuildIsTheLinkersID(t *testing.T) {
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	want, err := exec.Command("go", "tool", "buildid", program).Output()
	if err != nil || Build()+"\n" != string(want) {
		t.Errorf("Build() = %q, want %q (%v)", Build(), want, err)
	}
	if id := buildID([]byte("text\xff Go build ID: \"a/b\"\n")); id != "a/b" {
		t.Errorf("found %q in Mach-O text", id)
	}
}

func TestLongHomeWithoutProc(t *testing.T) {
	home := filepath.Join(t.TempDir(), strings.Repeat("long name ", 20))
	if err := os.Mkdir(home, 0o700); err != nil {
		t.Fatal(err)
	}
	var alias string
	err := throughSymlink(home, func(address string) error {
		alias = filepath.Dir(filepath.Dir(address))
		listener, err := net.Listen("unix", address)
		if err == nil {
			t.Cleanup(func() { listener.Close() })
		}
		return err
	})
	if _, left := os.Lstat(alias); err != nil || left == nil {
		t.Fatalf("%v; is %s left behind?", err, alias)
	}
	conn, err := Dial(home, true)
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
}

func TestImportsStayLight(t *testing.T) {
	light := []string{"errors", "io", "os", "path", "runtime", "slices", "sync", "syscall", "time", "example.org/ivy/internal/daemon/link"}
	for _, dir := range []string{".", "../early"} {
		p, err := build.ImportDir(dir, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range p.Imports {
			if !slices.Contains(light, path) {
				t.Errorf("%s imports %s, which delays every command", p.Name, path)
			}
		}
	}
}
