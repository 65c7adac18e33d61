// Package term writes output for eyes and for pipes. Colour, aligned tables and
// progress bars appear on terminals only.
//
// Many commands run in one process, each on its client's descriptors, so all
// that is known of a terminal lives in its [Stream]. Nothing here reads the
// process's own environment or standard streams, or queries a terminal.
package term

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"sync"

	"github.com/charmbracelet/lipgloss"
	"github.com/mattn/go-isatty"
	"golang.org/x/sys/unix"
)

const (
	defaultWidth = 80
	bufferSize   = 32 << 10
)

// Stream is a buffered output that is safe for concurrent use. After one write
// fails, every later Write and Flush returns the same error.
type Stream struct {
	// End ends each table row in a pipe. Set it before the first row.
	End byte

	fd       uintptr
	terminal bool
	dumb     bool
	columns  int                      // the width if the kernel knows none
	styles   map[Style]lipgloss.Style // nil without colour

	mu      sync.Mutex // guards the rest
	out     *bufio.Writer
	midLine bool        // a bar now would overwrite text
	bars    []*Progress // those due to be shown; the last one is
	drawn   bool        // a bar is on the cursor's line
}

// New returns a stream that writes to w. The descriptor behind w is used only
// to tell whether it is a terminal, and how wide.
func New(w io.Writer, fd uintptr, getenv func(string) string) *Stream {
	s := &Stream{
		End: '\n', fd: fd, terminal: isatty.IsTerminal(fd), dumb: getenv("TERM") == "dumb",
		columns: defaultWidth, out: bufio.NewWriterSize(w, bufferSize),
	}
	if n, err := strconv.ParseUint(getenv("COLUMNS"), 10, 16); err == nil && n > 0 {
		s.columns = int(n)
	}
	if s.terminal && !s.dumb && getenv("NO_COLOR") == "" {
		s.styles = newStyles()
	}
	return s
}

// Write adds p to the buffer. While a progress bar shows, p goes out at once,
// above the bar.
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.eraseBar()
	n, err := s.out.Write(p)
	if n > 0 {
		s.midLine = p[n-1] != '\n'
	}
	if err == nil && len(s.bars) > 0 {
		err = s.drawBar()
	}
	return n, err
}

// Printf writes formatted text. An error shows at the next Flush.
func (s *Stream) Printf(format string, args ...any) {
	_, _ = fmt.Fprintf(s, format, args...)
}

// Flush writes out the buffer.
func (s *Stream) Flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out.Flush()
}

// IsTerminal reports whether the stream goes to a terminal.
func (s *Stream) IsTerminal() bool { return s.terminal }

// Width returns the terminal's present width, else $COLUMNS, else 80.
func (s *Stream) Width() int {
	if s.terminal {
		if size, err := unix.IoctlGetWinsize(int(s.fd), unix.TIOCGWINSZ); err == nil && size.Col > 0 {
			return int(size.Col)
		}
	}
	return s.columns
}

// Text prepares a name or message for s: escaped on a terminal, exact in a pipe.
func (s *Stream) Text(text string) string {
	if s.terminal {
		return Escape(text)
	}
	return text
}
