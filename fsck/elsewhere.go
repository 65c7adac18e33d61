package fsck

import "strings"

// Elsewhere reports whether a finding is of lost blocks that the checked view does not need.
func (f Finding) Elsewhere() bool {
	return f.Kind == BlockDamaged && (f.subject == "spare blocks" || strings.HasPrefix(f.subject, "view "))
}
