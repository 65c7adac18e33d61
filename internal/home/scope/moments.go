package scope

import (
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

const (
	// maxMoments is how many states one holder keeps. A further one displaces the least recently used.
	maxMoments = 64
	// momentLife is how long a state is kept after its last use.
	momentLife = time.Hour
)

// moments names states at random. A name that could be worked out would open the past to
// a stranger.
type moments struct {
	mu   sync.Mutex
	held map[string][]*moment // by holder, the least recently used first
}

type moment struct {
	name  share.Moment
	state *tree.State
	used  time.Time
}

func (m *moments) hold(holder string, s *tree.State) share.Moment {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire()
	list := m.held[holder]
	if i := slices.IndexFunc(list, func(held *moment) bool { return held.state == s }); i >= 0 {
		return touch(list, i).name
	}
	if len(list) == maxMoments {
		list = slices.Delete(list, 0, 1)
	}
	if m.held == nil {
		m.held = map[string][]*moment{}
	}
	name := share.Moment(rand.Text())
	m.held[holder] = append(list, &moment{name: name, state: s, used: time.Now()})
	return name
}

func (m *moments) find(holder string, name share.Moment) (*tree.State, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire()
	list := m.held[holder]
	i := slices.IndexFunc(list, func(held *moment) bool { return held.name == name })
	if i < 0 {
		return nil, fault.Precondition.Errorf("%w", share.ErrMomentGone).WithHint("try again")
	}
	return touch(list, i).state, nil
}

// touch makes list[i] the most recently used.
func touch(list []*moment, i int) *moment {
	found := list[i]
	found.used = time.Now()
	copy(list[i:], list[i+1:])
	list[len(list)-1] = found
	return found
}

func (m *moments) expire() {
	for holder, list := range m.held {
		m.held[holder] = slices.DeleteFunc(list, func(held *moment) bool { return time.Since(held.used) > momentLife })
		if len(m.held[holder]) == 0 {
			delete(m.held, holder)
		}
	}
}
