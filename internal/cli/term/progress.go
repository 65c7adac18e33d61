package term

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	showAfter   = 300 * time.Millisecond
	redrawEvery = 100 * time.Millisecond
	eraseLine   = "\r\x1b[K"
)

// Progress shows how many bytes of some work are done. It is safe for
// concurrent use, and the methods of a nil *Progress do nothing.
type Progress struct {
	s           *Stream
	label       string
	start       time.Time
	done, total atomic.Int64

	// Guarded by s.mu.
	timer    *time.Timer
	finished bool
}

// Progress starts a bar, which appears once the work has lasted 300 ms. Call
// Done before the stream's descriptor closes. Where no bar can be drawn, the
// result is nil.
func (s *Stream) Progress(label string) *Progress {
	if !s.terminal || s.dumb {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &Progress{s: s, label: Escape(label), start: time.Now()}
	p.timer = time.AfterFunc(showAfter, p.tick)
	return p
}

// AddTotal adds n bytes to the work that is known.
func (p *Progress) AddTotal(n int64) {
	if p != nil {
		p.total.Add(n)
	}
}

// Add counts n more bytes as done.
func (p *Progress) Add(n int64) {
	if p != nil {
		p.done.Add(n)
	}
}

// Done erases the bar for good. Calling it again does nothing.
func (p *Progress) Done() {
	if p == nil {
		return
	}
	s := p.s
	s.mu.Lock()
	defer s.mu.Unlock()
	p.finished = true
	p.timer.Stop()
	if i := slices.Index(s.bars, p); i >= 0 {
		s.bars = slices.Delete(s.bars, i, i+1)
		s.eraseBar()
		_ = s.drawBar() // the stream remembers an error
	}
}

func (p *Progress) tick() {
	s := p.s
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.finished {
		return
	}
	if !slices.Contains(s.bars, p) {
		s.bars = append(s.bars, p)
	}
	s.eraseBar()
	if s.drawBar() == nil {
		p.timer.Reset(redrawEvery)
	}
}

// eraseBar clears the cursor's line if a bar is on it. The caller holds s.mu.
func (s *Stream) eraseBar() {
	if s.drawn {
		_, _ = s.out.WriteString(eraseLine)
		s.drawn = false
	}
}

// drawBar draws the newest bar, if any, and flushes. The caller holds s.mu.
func (s *Stream) drawBar() error {
	if len(s.bars) > 0 && !s.midLine {
		p := s.bars[len(s.bars)-1]
		// Some terminals wrap as soon as the last column is filled.
		_, _ = s.out.WriteString(s.barLine(p.label, p.done.Load(), p.total.Load(), time.Since(p.start), s.Width()-1))
		s.drawn = true
	}
	return s.out.Flush()
}
