package home

import (
	"errors"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
)

const minIDPrefix = 6

// IDPrefix is a block's ID, or enough of its start to look it up.
type IDPrefix string

// ParseIDPrefix reads hexadecimal digits, in either case.
func ParseIDPrefix(text string) (IDPrefix, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if len(text) < minIDPrefix || len(text) > 2*len(objects.ID{}) || strings.Trim(text, "0123456789abcdef") != "" {
		return "", fault.Usage.Errorf("%q is no ID: give at least %d of its hexadecimal digits", text, minIDPrefix)
	}
	return IDPrefix(text), nil
}

// Block returns a block as it is stored here. It asks no peer.
func (h *Home) Block(prefix IDPrefix) (objects.Block, error) {
	id, err := objects.ParseID(string(prefix))
	if err != nil {
		id, err = h.completeID(string(prefix))
	}
	if err != nil {
		return objects.Block{}, err
	}
	if h.keeper.Withheld(id) {
		return objects.Block{}, fold.ErrPurged
	}
	b, err := h.store.Get(id)
	if _, missing := errors.AsType[*objects.MissingError](err); missing {
		err = fault.Missing.Errorf("no block %s in this home", prefix).WithHint("`ivy refs` lists the newest records")
	}
	return b, err
}

// completeID returns the zero ID if none starts with prefix.
func (h *Home) completeID(prefix string) (found objects.ID, err error) {
	for id, err := range h.store.IDs() {
		switch start := id.String()[:len(prefix)]; {
		case err != nil:
			return found, err
		case start > prefix:
			return found, nil
		case start == prefix && !found.IsZero():
			return found, fault.Usage.Errorf("several IDs start with %s", prefix).WithHint("give more of it")
		case start == prefix:
			found = id
		}
	}
	return found, nil
}

// Vaults returns the vault of each view that this home can open, to decode blocks with.
func (h *Home) Vaults() (vaults []*objects.Vault) {
	for _, named := range h.Views() {
		if v, err := h.OpenView(named.Lineage); err == nil {
			vaults = append(vaults, v.Tree.Vault())
		}
	}
	return vaults
}
