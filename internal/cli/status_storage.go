package cli

import (
	"fmt"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
)

// storageJSON is the part of `status` that is about the storage network.
type storageJSON struct {
	offerJSON
	Nodes     int   `json:"nodes"`
	Reachable int   `json:"reachable"`
	Displaced int64 `json:"displaced"`
	Delivered int64 `json:"delivered"`
	// Capacity is what the bandwidth limit allows, or -1.
	Capacity int64   `json:"capacity"`
	Uptime   float64 `json:"uptime"`
	Trips    int64   `json:"round_trips"`
	Lookups  int64   `json:"lookups"`
}

type unmetJSON struct {
	pathJSON
	Copies     int `json:"copies"`
	WantCopies int `json:"wanted_copies"`
	Zones      int `json:"zones"`
	WantZones  int `json:"wanted_zones"`

	shortfall string
}

func storageOf(st home.StorageStatus) storageJSON {
	return storageJSON{offerJSONOf(st), st.Nodes, st.Reachable, st.Displaced, st.Delivered, st.Capacity, st.Uptime, st.Trips, st.Lookups}
}

func (a *app) showStorage(j storageJSON, unmet []unmetJSON) error {
	const enough = 10 // for the eye
	human, t := a.out.IsTerminal(), a.out.Table()
	label := func(text string) term.Cell { return term.Cell{Text: text, Style: term.Dim} }
	if j.Nodes > 0 && human {
		t.Row(label("storage nodes"), term.Cell{Text: fmt.Sprintf("%d of %d reachable", j.Reachable, j.Nodes)})
	} else if j.Nodes > 0 {
		t.Row(label("nodes"), term.Cell{Text: fmt.Sprint(j.Reachable)}, term.Cell{Text: fmt.Sprint(j.Nodes)})
	}
	if held := a.size(j.Held); j.On || j.Groups > 0 {
		if human && j.Max > 0 {
			held += " of " + a.size(j.Max)
		}
		t.Row(label("held"), term.Cell{Text: held})
	}
	for i, u := range unmet {
		if human && i == enough {
			t.Row(label("unmet"), label(fmt.Sprintf("and %d more; `ivy status | less` lists them", len(unmet)-enough)))
			break
		}
		t.Row(label("unmet"), term.Cell{Text: u.Path}, term.Cell{Text: u.shortfall, Style: term.Warn})
	}
	return t.Close()
}

type nodeStatusJSON struct {
	Offline bool         `json:"offline"`
	Stored  int64        `json:"stored"`
	Free    int64        `json:"free"`
	Storage storageJSON  `json:"storage"`
	Gateway *gatewayJSON `json:"gateway,omitempty"`
	scrubJSON
}

// statusWithoutView is `status` for a home that is in no view, such as a storage node.
func (a *app) statusWithoutView(st home.Status) error {
	if !st.Storage.InUse {
		a.notef("this home has no view yet; `ivy put FILE` starts one, and `ivy join TICKET` joins one")
	}
	j := nodeStatusJSON{Offline: st.Offline, Stored: st.Stored, Free: st.Free, Storage: storageOf(st.Storage), scrubJSON: scrubOf(st.Scrub)}
	served, warnings := a.gatewayStatus()
	j.Gateway = served
	a.warnAll(append(warnings, scrubWarnings(st.Scrub)...))
	if a.json {
		return emit(a, j)
	}
	if j.Offline {
		a.warnf("this home is offline; `ivy online` resumes")
	}
	fields := []field{{"stored", a.size(j.Stored)}, {"free", a.size(j.Free)}, {"scrubbed", a.scrubbed(j.scrubJSON)}}
	if j.ScrubFaults > 0 {
		fields = append(fields, field{"damage", fmt.Sprint(j.ScrubFaults)})
	}
	if served != nil {
		fields = append(fields, field{"gateway", served.URL})
	}
	if err := a.fields(fields...); err != nil {
		return err
	}
	return a.showStorage(j.Storage, nil)
}
