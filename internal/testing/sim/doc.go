// Package sim is a deterministic simulation of members who work apart. It has
// tests only.
//
// A seed gives a history: changes to files, some through stale entries, among
// partitions, reordered and repeated messages, restarts and snapshots. It drives
// the real tree, conflict and exchange packages, and holds every state that a
// member reaches against a model that shares no logic with them. A history that
// fails is shrunk, and printed as a story.
//
//	go test ./internal/testing/sim                                 # a quick set
//	go test ./internal/testing/sim -timeout 0 -histories 100000    # a long run
//	go test ./internal/testing/sim -seed 4711 -histories 1 -v      # tell one history
package sim
