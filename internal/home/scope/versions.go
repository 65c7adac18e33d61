package scope

import "example.org/ivy/internal/share"

// readVersions gives the outcomes the versions that their paths have just after the commit.
// A version names its record, which has no ID while the transaction is open.
func (ed *editor) readVersions() {
	committed := walker{scope: ed.scope, state: ed.tx.State}
	for i, st := range ed.steps {
		if ed.outcomes[i].Version == "" {
			continue
		}
		p := st.path
		if st.to != "" {
			p = st.to
		}
		ed.outcomes[i].Version = ""
		if e, err := committed.find(p, st.follows()); err == nil { // a later step may have removed it
			ed.outcomes[i].Version = share.Version(e.Version())
		}
	}
}
