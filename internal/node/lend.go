package node

import (
	"cmp"

	"example.org/ivy/internal/spare"
)

// startLending has the disk watched whenever idle space is lent.
func (n *Node) startLending() {
	n.Spare = spare.New(spare.Options{Store: n.Store, Log: n.Log, Copies: n.Storage.Copies, Terms: func() spare.Terms {
		o := n.Storage.Offer()
		loss, _ := spare.ParseLoss(n.Config.Get(spare.SettingLoss)) // the config has checked it
		return spare.Terms{Lending: o.On && o.Max == 0, Dir: cmp.Or(o.Dir, n.Dir), Apart: o.Dir != "", Headroom: o.Headroom, Loss: loss}
	}})
	n.Storage.SetRoom(n.Spare.Room)
	n.Go(n.Spare.Run)
}
