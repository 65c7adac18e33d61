// Package metrics reports the state of a home to Prometheus. Nothing is measured
// until someone asks, and no port is open unless a setting names one.
package metrics

import (
	"context"
	"errors"
	"io"
	"strings"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/home"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
)

// Source is what is measured.
type Source struct {
	Home    *home.Home
	Folders *folder.Set
	Version string
}

// Write measures the home, and writes the text format.
func (s Source) Write(ctx context.Context, w io.Writer) error {
	var r reading
	s.readHome(&r)
	for _, named := range s.Home.Views() {
		if named.Adopted {
			s.readView(ctx, &r, named)
		}
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(r, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	families, err := registry.Gather()
	for _, family := range families {
		if _, writeErr := expfmt.MetricFamilyToText(w, family); writeErr != nil {
			return writeErr
		}
	}
	return errors.Join(err, ctx.Err())
}

func (s Source) readHome(r *reading) {
	h := s.Home
	status, traffic := h.Status(), h.Traffic()
	r.add("build_info", "The build of the daemon.", 1, "version", s.Version)
	r.add("offline", "Whether ivy offline is in force.", truth(status.Offline))
	r.add("store_healthy", "Whether the store takes writes.", truth(h.Healthy()))
	r.add("store_bytes", "Size of the store.", status.Stored)
	r.add("scrub_faults", "Faults that scrubbing found and could not heal.", int64(len(status.Scrub.Faults)))
	r.add("scrub_failing", "Whether an error keeps scrubbing from going on.", truth(status.Scrub.Failure != nil))
	if !status.Scrub.Last.IsZero() {
		r.add("last_scrub_timestamp_seconds", "When all stored data had last been read.", status.Scrub.Last.Unix())
	}
	if free, _, err := disk.Space(h.Dir()); err == nil {
		r.add("disk_free_bytes", "Free space on the disk of the home.", free)
	}
	r.add("sent_bytes_total", "Bytes sent to peers.", traffic.BytesSent)
	r.add("received_bytes_total", "Bytes received from peers.", traffic.BytesReceived)
	r.add("sent_messages_total", "Messages sent to peers.", traffic.MessagesSent)
	var connected, stopped int64
	peers := h.SyncPeers()
	for _, p := range peers {
		connected += truth(p.Connected)
	}
	r.add("peers", "Known machines.", int64(len(peers)))
	r.add("peers_connected", "Connected machines.", connected)
	folders, err := s.Folders.List()
	for _, f := range folders {
		stopped += truth(f.Err != nil)
	}
	r.add("folders_stopped", "Folders that are paused or failing.", max(stopped, truth(err != nil)))
}

func (s Source) readView(ctx context.Context, r *reading, named home.Named) {
	// Names need not be unique, so the keys are labels too.
	view := []string{"view", named.Name, "view_key", named.ID().String()}
	conflicts, err := s.conflicts(ctx, named)
	r.add("view_readable", "Whether the files of the view can be listed.", truth(err == nil), view...)
	if err == nil {
		r.add("conflicts", "Open conflicts.", int64(conflicts), view...)
	}
	status := s.Home.Exchange(named.Lineage)
	r.add("unsent_records", "Records of this member that no other is known to hold.", int64(s.unsent(ctx, named, status.Unsent)), view...)
	for _, m := range status.Members {
		member := append([]string{"member", named.View().Member(m.Key).Name, "member_key", m.Key.String()}, view...)
		r.add("member_connected", "Whether a machine of the member is connected.", truth(m.Connected), member...)
		r.add("member_behind_records", "Records held here that the member is not known to hold.", int64(m.Behind), member...)
		if !m.LastSeen.IsZero() {
			r.add("member_last_seen_timestamp_seconds", "When the member was last connected.", m.LastSeen.Unix(), member...)
		}
	}
}

func (s Source) conflicts(ctx context.Context, named home.Named) (int, error) {
	v, err := s.Home.OpenView(named.Lineage)
	if err != nil {
		return 0, err
	}
	state, err := v.Tree.State(ctx)
	if err != nil {
		return 0, err
	}
	return conflict.Count(state)
}

func truth(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// reading is a [prometheus.Collector] of values that are already known.
type reading []prometheus.Metric

// add takes labels as pairs of a name and a value.
func (r *reading) add(name, help string, value int64, labels ...string) {
	kind, set := prometheus.GaugeValue, prometheus.Labels{}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	for i := 0; i < len(labels); i += 2 {
		set[labels[i]] = strings.ToValidUTF8(labels[i+1], "\uFFFD")
	}
	*r = append(*r, prometheus.MustNewConstMetric(prometheus.NewDesc("ivy_"+name, help, nil, set), kind, float64(value)))
}

func (reading) Describe(chan<- *prometheus.Desc) {}

func (r reading) Collect(out chan<- prometheus.Metric) {
	for _, m := range r {
		out <- m
	}
}

// unsent returns what `ivy status` shows or, if the view cannot be read, atMost.
func (s Source) unsent(ctx context.Context, named home.Named, atMost int) int {
	v, err := s.Home.OpenView(named.Lineage)
	if err != nil {
		return atMost
	}
	unsent, err := v.Unsent(ctx, 0)
	if err != nil {
		return atMost
	}
	return unsent
}
