package link

import (
	"errors"
	"slices"
)

// version changes whenever a Request or a message after Failed does.
const version = 1

// ErrVersion marks a request from a build that speaks another version.
var ErrVersion = errors.New("the request is of another version")

// Policy says what a daemon of another build should do with a call.
type Policy int

// The policies.
const (
	SameBuild Policy = iota // refuse it
	Replace                 // exit if that interrupts no work, or else run it
	AnyBuild                // run it
)

// Request is a command line and the surroundings that it was typed in.
type Request struct {
	Build  string
	Policy Policy
	Umask  int
	Dir    string
	Args   []string
	Env    []string
}

// Message encodes r, without the descriptors.
func (r Request) Message() Message {
	head := []string{Number(version), r.Build, Number(int(r.Policy)), Number(r.Umask), r.Dir, Number(len(r.Args))}
	return Message{Kind: Call, Fields: slices.Concat(head, r.Args, r.Env)}
}

// ParseRequest is the reverse of [Request.Message].
func ParseRequest(m Message) (Request, error) {
	if m.Int(0) != version {
		return Request{}, ErrVersion
	}
	r := Request{Build: m.Field(1), Policy: Policy(m.Int(2)), Umask: m.Int(3), Dir: m.Field(4)}
	var ok bool
	r.Args, r.Env, ok = m.Lists(5)
	knownPolicy := r.Policy >= SameBuild && r.Policy <= AnyBuild
	if !ok || !knownPolicy || r.Umask&^0o777 != 0 {
		return Request{}, ErrMalformed
	}
	return r, nil
}

// Lists splits the fields after i in two; field i is the length of the first.
func (m Message) Lists(i int) (first, second []string, ok bool) {
	n := m.Int(i)
	if n < 0 || n > len(m.Fields)-i-1 {
		return nil, nil, false
	}
	rest := m.Fields[i+1:]
	return rest[:n:n], rest[n:], true
}
