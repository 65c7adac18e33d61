package batch

import (
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
)

// guard notes the conflicts that a step is about to read or write in s, and refuses them
// if the change is strict. named are the paths that preparing the step has added.
func (r *run) guard(step Step, s *tree.State, named []tree.Path) error {
	switch step := step.(type) {
	case Line:
		return step.Wrap(r.guard(step.Step, s, named))
	case Sequence:
		for _, part := range step {
			if err := r.guard(part, s, named); err != nil {
				return err
			}
		}
		return nil
	case *Import: // its entries are of another view, as they were read
		r.disputed.Note(step.entries...)
	}
	for _, t := range targetsOf(step, s, named) {
		if err := r.disputed.Add(s, t.reach, t.paths...); err != nil {
			return err
		}
	}
	if r.Strict {
		return r.disputed.Refusal()
	}
	return nil
}

// targets are paths that a step treats alike.
type targets struct {
	reach home.Reach
	paths []tree.Path
}

func targetsOf(step Step, s *tree.State, named []tree.Path) []targets {
	whole, through := home.Reach{Whole: true}, home.Reach{Whole: true, Follow: true}
	switch step := step.(type) {
	case Mkdir: // it leaves what exists as it is
		return nil
	case Move:
		return []targets{{whole, pathsOf(step.Sources)}, {whole, step.Dest.Paths(s, step.Sources)}}
	case Copy:
		list := []targets{{through, step.Dest.Paths(s, step.Sources)}}
		for _, src := range step.Sources {
			list = append(list, targets{home.Reach{Whole: true, Follow: !step.How.Recursive || src.Slash}, []tree.Path{src.Path}})
		}
		return list
	case *Import:
		return []targets{{through, step.Dest.Paths(s, []edit.Arg{step.Source})}}
	case Expect:
		return []targets{{home.Reach{Follow: true}, []tree.Path{step.Arg.Path}}}
	case Link:
		paths := step.Paths(s)
		for _, target := range step.Targets {
			if p, err := tree.ParsePath(target); err == nil && !step.Symbolic {
				paths = append(paths, p)
			}
		}
		return []targets{{paths: paths}}
	case Remove:
		return []targets{{home.Reach{Whole: step.How.Recursive}, pathsOf(step.Args)}}
	case Chmod:
		return []targets{{home.Reach{Follow: true, Whole: step.Recursive}, pathsOf(step.Args)}}
	case Touch:
		paths := pathsOf(step.Args)
		if step.Reference != nil {
			paths = append(paths, step.Reference.Path)
		}
		return []targets{{home.Reach{Follow: !step.How.NoFollow}, paths}}
	case *Put:
		var paths []tree.Path
		for _, src := range step.sources {
			paths = append(paths, step.target(s, src))
		}
		return []targets{{through, paths}}
	}
	return []targets{{through, named}}
}
