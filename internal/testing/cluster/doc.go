// Package cluster proves the storage network with real daemons, each in a network
// namespace of its own. `make cluster` runs it at full size.
package cluster
