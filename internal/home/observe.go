package home

import (
	"context"

	"example.org/ivy/tree"
)

// Observer follows what a home reads, to decide what it keeps.
type Observer interface {
	// Fetching comes before blocks are asked for. It may wait while room is made.
	Fetching(context.Context)
	// Fetched comes after, and returns at once.
	Fetched()
	// Read says that the user was given the newest version of a file.
	Read(*View, tree.Entry)
	// Writing has tx build on the versions that the user was given. Call what it
	// returns once tx is committed.
	Writing(*View, *tree.Txn) (committed func())
}

// Observe replaces the home's observer.
func (n *Home) Observe(o Observer) { n.observer.Store(&o) }

// Observer is never nil.
func (n *Home) Observer() Observer {
	if o := n.observer.Load(); o != nil {
		return *o
	}
	return unobserved{}
}

type unobserved struct{}

func (unobserved) Fetching(context.Context)        {}
func (unobserved) Fetched()                        {}
func (unobserved) Read(*View, tree.Entry)          {}
func (unobserved) Writing(*View, *tree.Txn) func() { return func() {} }
