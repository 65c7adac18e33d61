package fold

import (
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
)

// Guard stands between a transaction and the blocks of its home. The tree is locked
// while its methods run, so they must not wait for a peer.
type Guard interface {
	// Miss is told of a block that cannot be read. Its error is that of the read.
	Miss(objects.ID) error
	// Admit may refuse content that the change makes current. What the content shares
	// with bases is current already.
	Admit(c objects.Content, bases func() []objects.Content) error
	// Stored says that the change itself has stored the content which it admits next.
	Stored(objects.Content)
	// Note is told of each operation.
	Note(*record.Op)
}
