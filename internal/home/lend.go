package home

import (
	"cmp"

	"example.org/ivy/internal/blocks/lend"
)

// startLending has the disk watched whenever idle space is lent.
func (h *Home) startLending() {
	h.lender = lend.New(lend.Options{Store: h.store, Log: h.log, Copies: h.storage.Copies, Terms: func() lend.Terms {
		o := h.storage.Offer()
		loss, _ := lend.ParseLoss(h.config.Get(SettingLoss)) // the config has checked it
		return lend.Terms{Lending: o.On && o.Max == 0, Dir: cmp.Or(o.Dir, h.dir), Apart: o.Dir != "", Headroom: o.Headroom, Loss: loss}
	}})
	h.storage.SetRoom(h.lender.Room)
	h.Go(h.lender.Run)
}
