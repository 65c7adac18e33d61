package folder

// Specs returns where the folders are, without asking how they are doing.
func (s *Set) Specs() (specs []Spec) {
	for _, f := range s.folders() {
		specs = append(specs, f.spec)
	}
	return specs
}
