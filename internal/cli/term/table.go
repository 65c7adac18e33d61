package term

import (
	"strings"

	"github.com/charmbracelet/lipgloss"
)

// batchRows bounds a table's memory, and how long its first row waits.
const batchRows = 1000

// Cell is one field of a table. Its text is raw: the table escapes it.
type Cell struct {
	Text  string
	Style Style
	Right bool // align to the right, as for numbers
}

// Table writes rows: aligned on a terminal, tab-separated and exact in a pipe.
// It never cuts a cell. It is for one goroutine at a time.
type Table struct {
	s      *Stream
	header []string // until it is written
	rows   [][]Cell
	widths []int // only grow, so that batches line up where they can
	line   []byte
}

// Table starts a table. The header shows on a terminal, if there is a row.
func (s *Stream) Table(header ...string) *Table {
	return &Table{s: s, header: header}
}

// Row adds a row. An error shows at Close.
func (t *Table) Row(cells ...Cell) {
	if !t.s.terminal {
		t.writeRaw(cells)
		return
	}
	if len(t.header) > 0 {
		header := make([]Cell, len(t.header))
		for i, name := range t.header {
			header[i] = Cell{Text: name, Style: Dim, Right: i < len(cells) && cells[i].Right}
		}
		t.header = nil
		t.hold(header)
	}
	t.hold(cells)
	if len(t.rows) >= batchRows {
		t.writeHeld()
	}
}

// Close writes the remaining rows and flushes the stream.
func (t *Table) Close() error {
	t.writeHeld()
	return t.s.Flush()
}

func (t *Table) writeRaw(cells []Cell) {
	t.line = t.line[:0]
	for i, c := range cells {
		if i > 0 {
			t.line = append(t.line, '\t')
		}
		t.line = append(t.line, c.Text...)
	}
	t.line = append(t.line, t.s.End)
	_, _ = t.s.Write(t.line)
}

func (t *Table) hold(cells []Cell) {
	row := make([]Cell, len(cells))
	for i, c := range cells {
		c.Text = Escape(c.Text)
		row[i] = c
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		t.widths[i] = max(t.widths[i], lipgloss.Width(c.Text))
	}
	t.rows = append(t.rows, row)
}

func (t *Table) writeHeld() {
	screen := t.s.Width()
	columns := layOut(t.widths, screen)
	for _, row := range t.rows {
		t.s.Printf("%s\n", t.render(row, columns, screen))
	}
	t.rows = t.rows[:0]
}

func (t *Table) render(row []Cell, columns []column, screen int) string {
	var b strings.Builder
	x, line := 0, 0
	for i, c := range row {
		if c.Text == "" {
			continue
		}
		col, width := columns[i], lipgloss.Width(c.Text)
		start := col.start
		if c.Right {
			start += max(col.width-width, 0)
		}
		// A last cell that the terminal would cut in two gets a line of its own.
		moved := x > 0 && i == len(columns)-1 && start+width > screen && 2*gap+width <= screen
		if moved {
			start = 2 * gap
		}
		// After a cell that overran its column, carry on below it.
		if x > 0 && (moved || col.line > line || x+gap > start) {
			b.WriteByte('\n')
			x = 0
		}
		b.WriteString(strings.Repeat(" ", start-x))
		b.WriteString(t.s.Paint(c.Style, c.Text))
		x = start + width
		line = col.line
	}
	return b.String()
}
