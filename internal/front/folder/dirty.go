package folder

import "example.org/ivy/tree"

// dirty is a tree of the paths to look at.
type dirty struct {
	deep  bool // and everything below
	below map[string]*dirty
}

var everything = &dirty{deep: true}

func (d *dirty) empty() bool { return !d.deep && len(d.below) == 0 }

func (d *dirty) add(p tree.Path, deep bool) {
	for _, name := range p.Names() {
		if d.deep {
			return
		}
		if d.below == nil {
			d.below = map[string]*dirty{}
		}
		if d.below[name] == nil {
			d.below[name] = &dirty{}
		}
		d = d.below[name]
	}
	if deep {
		d.deep, d.below = true, nil
	}
}

// child returns what to look at below name.
func (d *dirty) child(name string) *dirty {
	if d.deep {
		return everything
	}
	if child := d.below[name]; child != nil {
		return child
	}
	return &dirty{}
}

func (d *dirty) covers(p tree.Path) bool {
	for _, name := range p.Names() {
		if d.deep {
			return true
		}
		d = d.below[name]
		if d == nil {
			return false
		}
	}
	return true
}

// each calls f for the leaves of the tree.
func (d *dirty) each(p tree.Path, f func(p tree.Path, deep bool)) {
	if len(d.below) == 0 {
		f(p, d.deep)
	}
	for name, child := range d.below {
		child.each(p.Join(name), f)
	}
}
