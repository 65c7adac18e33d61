package transfer

// Progress counts the bytes of a transfer. It must be safe for concurrent use.
type Progress interface {
	// AddTotal adds n bytes to the work that is known.
	AddTotal(n int64)
	// Add counts n more bytes as done.
	Add(n int64)
}

type noProgress struct{}

func (noProgress) AddTotal(int64) {}
func (noProgress) Add(int64)      {}

func (s *Session) progress() Progress {
	if s.Progress == nil {
		return noProgress{}
	}
	return s.Progress
}
