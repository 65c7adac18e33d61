// Package must holds the assertions that all tests share.
//
// [Get] and [Do] are for steps that are not expected to fail. They panic, so they work
// where no [testing.TB] is at hand, and in goroutines. The others end only their own test.
package must

import (
	"testing"
	"time"
)

// patience is how long [Eventually] waits. It is generous, since only a failure takes it.
const patience = 2 * time.Minute

// Get returns v, and panics if err is set.
func Get[T any](v T, err error) T {
	Do(err)
	return v
}

// Do panics if err is set.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}

// Succeed ends the test if err is set.
func Succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal ends the test if got is not want.
func Equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}

// Eventually waits until done reports true, and ends the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
