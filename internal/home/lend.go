package home

import (
	"cmp"

	"example.org/ivy/internal/blocks/lend"
)

// startLending has the disk watched whenever idle space is lent.
func (n *Home) startLending() {
	n.Lender = lend.New(lend.Options{Store: n.Store, Log: n.Log, Copies: n.Storage.Copies, Terms: func() lend.Terms {
		o := n.Storage.Offer()
		loss, _ := lend.ParseLoss(n.Config.Get(SettingLoss)) // the config has checked it
		return lend.Terms{Lending: o.On && o.Max == 0, Dir: cmp.Or(o.Dir, n.Dir), Apart: o.Dir != "", Headroom: o.Headroom, Loss: loss}
	}})
	n.Storage.SetRoom(n.Lender.Room)
	n.Go(n.Lender.Run)
}
