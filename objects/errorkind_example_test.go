package objects_test

import (
	"fmt"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Tell errors apart by their kind, whichever package of the module they come from.
func ExampleErrorKindOf() {
	owner := refs.NewIdentity()
	registry, _ := refs.OpenRegistry(objects.NewMemoryStore())
	lineage, _ := registry.Create(owner, "notes", []refs.Member{{Key: owner.Key(), Name: "ann", Role: refs.Writer}})

	_, lookup := lineage.View().Find("bob")
	takeover := lineage.Transfer(refs.NewIdentity(), owner.Key())
	for _, err := range []error{lookup, takeover} {
		switch objects.ErrorKindOf(err) {
		case objects.NotFound:
			fmt.Println("no such member")
		case objects.Denied:
			fmt.Println("not allowed")
		}
	}
	// Output:
	// no such member
	// not allowed
}
