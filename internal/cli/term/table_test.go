package term

import (
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func listing(t *testing.T, s *Stream) {
	t.Helper()
	table := s.Table("MODE", "BY", "SIZE", "CHANGED", "NAME")
	table.Row(Cell{Text: "drwxr-xr-x"}, Cell{Text: "書類"}, Cell{Text: "0 B", Right: true}, Cell{Text: "2026-03-02 14:00"}, Cell{Text: "a\nb"})
	table.Row(Cell{Text: "-rw-r--r--"}, Cell{Text: "b"}, Cell{Text: "1.5 GiB", Right: true}, Cell{}, Cell{Text: "plan.md"})
	must.Succeed(t, table.Close())
}

func TestTableFitsTheTerminal(t *testing.T) {
	for width, want := range map[uint16]string{
		80: `
MODE        BY       SIZE  CHANGED           NAME
drwxr-xr-x  書類      0 B  2026-03-02 14:00  a\nb
-rw-r--r--  b     1.5 GiB                    plan.md
`,
		40: `
MODE        BY       SIZE
  CHANGED           NAME
drwxr-xr-x  書類      0 B
  2026-03-02 14:00  a\nb
-rw-r--r--  b     1.5 GiB
                    plan.md
`,
	} {
		s, out := onTerminal(t, width)
		listing(t, s)
		if out.String() != want[1:] {
			t.Errorf("at %d columns:\n%s", width, out)
		}
	}
}

func TestLongCellsAreNeverCut(t *testing.T) {
	s, out := onTerminal(t, 40)
	long := strings.Repeat("x", 60)
	table := s.Table()
	table.Row(Cell{Text: long}, Cell{Text: "a"})
	table.Row(Cell{Text: "b"}, Cell{Text: long})
	table.Row(Cell{Text: "c"})
	must.Succeed(t, table.Close())
	pad := strings.Repeat(" ", 29)
	if want := long + "\n " + pad + "a\nb" + pad + long + "\nc\n"; out.String() != want {
		t.Errorf("got\n%s", out)
	}
}

func TestTableInAPipeIsRaw(t *testing.T) {
	s, out := inPipe(t)
	s.End = 0
	listing(t, s)
	if want := "drwxr-xr-x\t書類\t0 B\t2026-03-02 14:00\ta\nb\x00-rw-r--r--\tb\t1.5 GiB\t\tplan.md\x00"; out.String() != want {
		t.Errorf("got %q", out)
	}
}

func TestTableStreamsUnderOneHeader(t *testing.T) {
	s, out := onTerminal(t, 80)
	must.Succeed(t, s.Table("EMPTY").Close())
	table := s.Table("NAME")
	for range 2500 {
		table.Row(Cell{Text: "x"})
		if len(table.rows) > batchRows {
			t.Fatalf("%d rows are held", len(table.rows))
		}
	}
	must.Succeed(t, table.Close())
	if out.String() != "NAME\n"+strings.Repeat("x\n", 2500) {
		t.Error("rows were lost, or the header is not there exactly once")
	}
}

func TestLastCellIsNotCutInTwo(t *testing.T) {
	s, out := onTerminal(t, 30)
	table := s.Table()
	table.Row(Cell{Text: "dev@laptop"}, Cell{Text: "connected"})
	table.Row(Cell{Text: "dev@desk"}, Cell{Text: "seen just now, 2 behind"})
	must.Succeed(t, table.Close())
	if want := "dev@laptop  connected\ndev@desk\n    seen just now, 2 behind\n"; out.String() != want {
		t.Errorf("got\n%s", out)
	}
}
