package home

import (
	"context"

	"example.org/ivy/internal/peer/storagenode"
)

// Offer is the space that a home gives to others, as a storage node.
type Offer = storagenode.Offer

// StorageStatus is this home's part in the storage network, and what it knows of the rest.
type StorageStatus struct {
	storagenode.Stats
	Offer  Offer
	Uptime float64
	// InUse is set if this home is a storage node, or knows one.
	InUse bool
}

// Contribute replaces the home's offer. When that ends it, blocks are handed to other
// nodes; with force, those that none takes are deleted.
func (h *Home) Contribute(ctx context.Context, offer Offer, force bool) (StorageStatus, error) {
	if err := h.storage.Contribute(ctx, offer, force); err != nil {
		return StorageStatus{}, err
	}
	return h.storageStatus(), nil
}

func (h *Home) storageStatus() StorageStatus {
	return StorageStatus{Stats: h.storage.Stats(), Offer: h.storage.Offer(), Uptime: h.storage.Uptime(), InUse: h.storage.InUse()}
}
