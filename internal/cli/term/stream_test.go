package term

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"

	"example.org/ivy/internal/testing/must"
)

func env(name, value string) func(string) string {
	return func(key string) string { return map[string]string{name: value}[key] }
}

func openPty(t *testing.T, width uint16) (screen, tty *os.File) {
	t.Helper()
	screen, tty, err := pty.Open()
	must.Succeed(t, err)
	t.Cleanup(func() { _, _ = screen.Close(), tty.Close() })
	must.Succeed(t, pty.Setsize(tty, &pty.Winsize{Rows: 24, Cols: width}))
	return screen, tty
}

// onTerminal returns a stream without colour on a real terminal, and its output.
func onTerminal(t *testing.T, width uint16) (*Stream, *bytes.Buffer) {
	t.Helper()
	_, tty := openPty(t, width)
	out := new(bytes.Buffer)
	return New(out, tty.Fd(), env("NO_COLOR", "1")), out
}

func inPipe(t *testing.T) (*Stream, *bytes.Buffer) {
	t.Helper()
	r, w, err := os.Pipe()
	must.Succeed(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	out := new(bytes.Buffer)
	return New(out, w.Fd(), env("TERM", "xterm")), out
}

func TestTerminalGetsColourAndNothingElse(t *testing.T) {
	screen, tty := openPty(t, 57)
	s := New(tty, tty.Fd(), env("TERM", "xterm"))
	if !s.IsTerminal() || s.Width() != 57 {
		t.Errorf("terminal %t, width %d", s.IsTerminal(), s.Width())
	}
	s.Printf("%s %s", s.Paint(Good, "a\tb\nc"), s.Text("\x1b[2J"))
	must.Succeed(t, s.Flush())
	must.Succeed(t, tty.Close())
	got, _ := io.ReadAll(screen) // a closed pty ends with EIO
	if want := "\x1b[32ma\tb\x1b[0m\r\n\x1b[32mc\x1b[0m \\x1b[2J"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWhereThereIsNoColour(t *testing.T) {
	_, tty := openPty(t, 0)
	pipe, _ := inPipe(t)
	for name, s := range map[string]*Stream{
		"pipe": pipe, "NO_COLOR": New(tty, tty.Fd(), env("NO_COLOR", "1")), "dumb": New(tty, tty.Fd(), env("TERM", "dumb")),
	} {
		if got := s.Paint(Bad, "x"); got != "x" || s.Width() != defaultWidth {
			t.Errorf("%s: %q, width %d", name, got, s.Width())
		}
	}
	if got := pipe.Text("a\n\xff"); got != "a\n\xff" {
		t.Errorf("a pipe got %q", got)
	}
}

func TestEscape(t *testing.T) {
	for s, want := range map[string]string{
		"é 書 \ufffd \"\\": "é 書 \ufffd \"\\", "a\nb\tc": `a\nb\tc`, "\x00\x1b\x7f": `\x00\x1b\x7f`,
		"\u009b\x9b": `\u009b\x9b`, "a\u202eb\u2066\u2028": `a\u202eb\u2066\u2028`, "\xe6\x9bz": `\xe6\x9bz`,
	} {
		if got := Escape(s); got != want || Escape(got) != got {
			t.Errorf("Escape(%q) = %q, want %q", s, got, want)
		}
	}
}

func TestFirstErrorSticks(t *testing.T) {
	r, w := io.Pipe()
	must.Succeed(t, r.Close())
	s := New(w, ^uintptr(0), env("", ""))
	s.Printf("lost")
	first := s.Flush()
	if _, err := s.Write([]byte("x")); !errors.Is(first, io.ErrClosedPipe) || !errors.Is(err, first) {
		t.Errorf("Flush: %v; then Write: %v", first, err)
	}
}

func TestConcurrentWritesStayWhole(t *testing.T) {
	s, out := inPipe(t)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range 2000 {
				s.Printf("%s %d\n", "line", 1)
			}
		})
	}
	wg.Wait()
	must.Succeed(t, s.Flush())
	if out.String() != strings.Repeat("line 1\n", 16000) {
		t.Error("writes were lost or mixed")
	}
}
