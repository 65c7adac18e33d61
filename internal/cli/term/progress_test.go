package term

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/charmbracelet/lipgloss"

	"example.org/ivy/internal/testing/must"
)

// pass advances the fake clock and lets the timers finish.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestProgressMakesWayForText(t *testing.T) {
	s, out := onTerminal(t, 80)
	synctest.Test(t, func(t *testing.T) {
		expect := func(want string) {
			t.Helper()
			must.Succeed(t, s.Flush())
			if out.String() != want {
				t.Errorf("got %q, want %q", out, want)
			}
			out.Reset()
		}
		quick := s.Progress("quick")
		pass(showAfter - 1)
		quick.Done()
		pass(time.Second)
		expect("")

		p := s.Progress("put\n")
		p.Add(300)
		pass(showAfter)
		const bar = `put\n  300 B  1000 B/s`
		expect(bar)
		s.Printf("skipped\n")
		expect(eraseLine + "skipped\n" + bar)
		s.Printf("half")
		pass(700 * time.Millisecond)
		expect(eraseLine + "half")
		p.AddTotal(900)
		s.Printf("\n")
		expect("\nput\\n  " + strings.Repeat("█", 10) + strings.Repeat("░", 20) + "   33%     300 B/s  2s left")
		p.Done()
		p.Done()
		pass(time.Second)
		expect(eraseLine)
	})
}

func TestNoProgressInAPipe(t *testing.T) {
	s, out := inPipe(t)
	synctest.Test(t, func(*testing.T) {
		p := s.Progress("put")
		p.AddTotal(2)
		p.Add(1)
		pass(time.Second)
		p.Done()
	})
	must.Succeed(t, s.Flush())
	if out.Len() > 0 {
		t.Errorf("got %q", out)
	}
}

func TestBarFitsEveryWidth(t *testing.T) {
	_, tty := openPty(t, 80)
	s := New(tty, tty.Fd(), env("", ""))
	for width := range 120 {
		for _, n := range [][2]int64{{0, 0}, {5, 0}, {0, 9}, {1, 1 << 60}, {1 << 30, 1 << 36}, {12, 9}} {
			line := s.barLine(strings.Repeat("書", 40), n[0], n[1], time.Second, width)
			if lipgloss.Width(line) > width || width >= 20 && n[1] > 0 && !strings.Contains(line, "%") {
				t.Errorf("%v in %d columns: %q", n, width, line)
			}
		}
	}
}
