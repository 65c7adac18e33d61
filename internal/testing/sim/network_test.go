package sim

import (
	"math/rand/v2"
	"slices"

	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/testing/must"
)

// network carries messages between the machines' exchanges.
type network struct {
	machines []*machine
	linked   [maxMachines][maxMachines]bool
	flying   []packet
}

type packet struct {
	from, to int
	message  exchange.Message
}

func (n *network) connect(a, b int) {
	if a != b && !n.linked[a][b] {
		n.linked[a][b], n.linked[b][a] = true, true
		n.machines[a].exchange.Connect(n.machines[b].name, n.machines[b].id.Key())
		n.machines[b].exchange.Connect(n.machines[a].name, n.machines[a].id.Key())
	}
}

// partition cuts off the machines whose bits are set, and loses what is on its way.
func (n *network) partition(side int) {
	for a, m := range n.machines {
		for b, peer := range n.machines {
			if n.linked[a][b] && side>>a&1 != side>>b&1 {
				n.linked[a][b] = false
				m.exchange.Disconnect(peer.name)
			}
		}
	}
	n.flying = slices.DeleteFunc(n.flying, func(p packet) bool { return !n.linked[p.from][p.to] })
}

func (n *network) send(from, to int) {
	if n.linked[from][to] {
		for _, m := range n.machines[from].exchange.Drain(n.machines[to].name) {
			n.flying = append(n.flying, packet{from, to, m})
		}
	}
}

func (n *network) sendAll(from int) {
	for to := range n.machines {
		n.send(from, to)
	}
}

func (n *network) deliver(p packet) {
	must.Do(n.machines[p.to].exchange.Receive(n.machines[p.from].name, p.message))
}

// trickle delivers a few messages in any order, and leaves some to come again.
func (n *network) trickle(dice *rand.Rand) {
	for from := range n.machines {
		n.sendAll(from)
	}
	for left := 1 + dice.IntN(12); left > 0 && len(n.flying) > 0; left-- {
		i := dice.IntN(len(n.flying))
		p := n.flying[i]
		if dice.IntN(5) > 0 {
			n.flying = slices.Delete(n.flying, i, i+1)
		}
		n.deliver(p)
		if dice.IntN(8) == 0 {
			n.machines[p.to].exchange.Tick()
		}
		n.sendAll(p.to)
	}
}

// meet lets two machines talk until neither has more to say.
func (n *network) meet(a, b int) {
	n.connect(a, b)
	n.deliverAll(func(from, to int) bool { return from == a && to == b || from == b && to == a })
}

// deliverAll carries messages over the links that open accepts, until none is left.
func (n *network) deliverAll(open func(from, to int) bool) {
	for round := 0; ; round++ {
		if round == 1000 {
			violate("delivery", "the machines never stop talking")
		}
		for from := range n.machines {
			for to := range n.machines {
				if open(from, to) {
					n.send(from, to)
				}
			}
		}
		flying := n.flying
		n.flying = nil
		for _, p := range flying {
			if open(p.from, p.to) {
				n.deliver(p)
			} else {
				n.flying = append(n.flying, p)
			}
		}
		if len(n.flying) == len(flying) {
			return
		}
	}
}

// heal joins all machines through the first, which has to relay. A head that its
// sender meant to deliver itself is passed on only after some ticks.
func (n *network) heal(done func(*machine) bool) {
	for i := range n.machines {
		n.connect(0, i)
	}
	for range 3 * len(n.machines) {
		n.deliverAll(func(int, int) bool { return true })
		if count(n.machines, done) == len(n.machines) {
			return
		}
		for _, m := range n.machines {
			m.exchange.Tick()
		}
	}
}
