package batch

import (
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// Input is one source of a [Put] that is carried out elsewhere than in a view of this home.
type Input struct {
	// Local is absolute, or "-" for stdin.
	Local string
	// Stream is set if it has bytes, and no mode or time worth keeping.
	Stream bool
	// Stored has the path that it gets, and takes its outcome.
	*Stored
	list bool
}

// Options returns what p was asked to do.
func (p *Put) Options() PutOptions { return p.opts }

// Inputs returns the sources, with the paths that they get in s.
func (p *Put) Inputs(s edit.Resolver) []Input {
	inputs := make([]Input, len(p.sources))
	for i, src := range p.sources {
		src.stored = Stored{Path: p.target(s, src), Type: src.typ}
		inputs[i] = Input{Local: src.path, Stream: src.stream, Stored: &src.stored, list: p.opts.List}
	}
	return inputs
}

// Report adds a change to the outcome.
func (in Input) Report(action transfer.Action, path tree.Path, t tree.Type) {
	in.add(action, tree.Entry{Path: path, Type: t}, in.list)
}
