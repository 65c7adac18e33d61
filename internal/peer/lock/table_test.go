package lock

import (
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func tableAt(path string) *table { return openTable(path, time.Hour, slog.New(slog.DiscardHandler)) }

func asking(member byte, try int, names ...Name) *entry {
	return &entry{Lineage: objects.ID{1}, Member: refs.Key{member}, Try: tryID(try), Demand: demand{Names: sortNames(names)}}
}

func grants(t *testing.T, table *table, e *entry) bool {
	t.Helper()
	rival, err := table.promise(t.Context(), e, time.Hour, 0, false)
	if err != nil {
		t.Fatal(err)
	}
	return rival == nil
}

func TestOneMemberCannotFillTheTable(t *testing.T) {
	table := tableAt(filepath.Join(t.TempDir(), "locks"))
	for i := range maxEntries + 10 {
		if got := grants(t, table, asking(1, i, Paths.Name(strconv.Itoa(i)))); got != (i < maxEntries) {
			t.Fatalf("request %d: granted = %v", i, got)
		}
	}
	if len(table.entries) != maxEntries || !grants(t, table, asking(2, 0, Paths.Name("other"))) {
		t.Errorf("with %d entries, another member gets nothing", len(table.entries))
	}
	if clock := table.observe(math.MaxUint64); clock > maxLeap {
		t.Errorf("one ticket moved the clock to %d", clock)
	}
}

func TestCancelCountsOnlyFromItsSenderAndMayComeFirst(t *testing.T) {
	table, x := tableAt(filepath.Join(t.TempDir(), "locks")), Paths.Name("x")
	table.cancel(refs.Key{1}, 1)
	if grants(t, table, asking(1, 1, x)) || !grants(t, table, asking(1, 2, x)) {
		t.Fatal("a Cancel must void its own try, and no other")
	}
	table.cancel(refs.Key{2}, 2)
	if grants(t, table, asking(2, 3, x)) {
		t.Error("one member cancelled another's grant")
	}
}

func TestHugeRequestTakesEveryPathAndNoLock(t *testing.T) {
	table := tableAt(filepath.Join(t.TempDir(), "locks"))
	var names []Name
	for i := range maxNames + 1 {
		names = append(names, Paths.Name(strconv.Itoa(i)))
	}
	if !grants(t, table, asking(1, 1, names...)) || grants(t, table, asking(2, 1, Paths.Name("x"))) || !grants(t, table, asking(2, 2, Locks.Name("x"))) {
		t.Error("wrong grants")
	}
}

func TestDamagedPromisesBlockEveryQuorum(t *testing.T) {
	path := filepath.Join(t.TempDir(), "locks")
	quorum := func(member byte, name string) *entry {
		e := asking(member, 1, Locks.Name(name))
		e.Demand.Quorum = true
		return e
	}
	grants(t, tableAt(path), quorum(1, "x"))
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	b[len(b)-20] ^= 1
	if err := os.WriteFile(path, b, 0o600); err != nil {
		t.Fatal(err)
	}
	table := tableAt(path)
	if grants(t, table, quorum(2, "x")) || grants(t, table, quorum(2, "y")) || !grants(t, table, asking(2, 2, Locks.Name("y"))) {
		t.Error("wrong grants")
	}
}
