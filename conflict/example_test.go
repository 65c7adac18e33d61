package conflict_test

import (
	"context"
	"fmt"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/tree"
)

func Example() {
	ctx, members := context.Background(), testview.New(2)
	a, b := members[0], members[1]
	a.Do("put plan.md draft")
	b.Pull(a)
	a.Do("put plan.md Sunday; put plan.md Monday")
	b.Do("put plan.md Friday")
	a.Pull(b)

	state := a.Now()
	open, err := conflict.List(state, "/")
	if err != nil {
		panic(err)
	}
	c := open[0]
	fmt.Println(c.Path, c.Kind)
	for _, side := range c.Sides {
		then, err := a.At(ctx, side.View.Tips)
		if err != nil {
			panic(err)
		}
		fmt.Println(state.View().Member(side.Authors[0]).Name, "had", a.Files(then))
	}

	if _, err := a.Update(ctx, "Friday it is", func(tx *tree.Txn) error { return c.Take(ctx, tx, 1) }); err != nil {
		panic(err)
	}
	fmt.Println("now", a.Files(a.Now()))
	// Output:
	// /plan.md edit-edit
	// a had plan.md=Monday
	// b had plan.md=Friday
	// now plan.md=Friday
}
