package textfile

import (
	"bytes"
	"strings"

	"example.org/ivy/internal/fault"
)

// Command is one shell-quoted line, split into words.
type Command struct {
	Line int // where the command starts, counting from 1
	Args []string
}

// Commands splits decoded text by the quoting rules of a POSIX shell, skipping
// comments and blank lines. Nothing is expanded: $HOME, ~ and * stay as typed.
func Commands(text []byte) ([]Command, error) {
	s := scanner{rest: string(text), line: 1}
	if i := bytes.IndexByte(text, 0); i >= 0 {
		return nil, nulError(1 + bytes.Count(text[:i], []byte("\n")))
	}
	var commands []Command
	for s.rest != "" {
		c, err := s.command()
		if err != nil {
			return nil, err
		}
		if len(c.Args) > 0 {
			commands = append(commands, c)
		}
	}
	return commands, nil
}

type scanner struct {
	rest string
	line int
	word []byte
}

func (s *scanner) next() byte {
	c := s.rest[0]
	s.rest = s.rest[1:]
	if c == '\n' {
		s.line++
	}
	return c
}

// skip consumes prefix if it comes next.
func (s *scanner) skip(prefix string) bool {
	rest, ok := strings.CutPrefix(s.rest, prefix)
	if ok {
		s.rest = rest
		s.line += strings.Count(prefix, "\n")
	}
	return ok
}

func (s *scanner) before(chars string) bool {
	return s.rest != "" && strings.IndexByte(chars, s.rest[0]) >= 0
}

func (s *scanner) command() (Command, error) {
	var c Command
	for s.rest != "" && !s.skip("\n") {
		switch {
		case s.skip(" "), s.skip("\t"), s.skip("\\\n"):
		case s.skip("#"):
			for s.rest != "" && !s.before("\n") {
				s.next()
			}
		default:
			if c.Args == nil {
				c.Line = s.line
			}
			if err := s.scanWord(); err != nil {
				return Command{}, err
			}
			c.Args = append(c.Args, string(s.word))
		}
	}
	return c, nil
}

func (s *scanner) scanWord() (err error) {
	s.word = s.word[:0]
	for err == nil && s.rest != "" && !s.before(" \t\n") {
		switch {
		case s.skip("\\\n"):
		case s.skip(`\`):
			if s.rest == "" {
				return fault.Usage.Errorf("line %d: the text ends in a backslash", s.line).
					WithHint(`write \\ for a backslash`)
			}
			s.word = append(s.word, s.next())
		case s.skip("'"):
			err = s.quoted('\'', nil)
		case s.skip(`"`):
			err = s.quoted('"', s.doubleEscape)
		case s.skip("$'"):
			err = s.quoted('\'', s.dollarEscape)
		case s.before("|;&<>`"):
			return fault.Usage.Errorf("line %d: unquoted shell operator %q", s.line, s.rest[:1]).
				WithHint("write one command a line; quote the character if it is part of a name")
		default:
			s.word = append(s.word, s.next())
		}
	}
	return err
}

// quoted scans up to the closing quote. If escape is not nil, it handles what
// follows each backslash.
func (s *scanner) quoted(quote byte, escape func() error) error {
	opened := s.line
	for s.rest != "" {
		switch c := s.next(); {
		case c == quote:
			return nil
		case c == '\\' && escape != nil && s.rest != "":
			if err := escape(); err != nil {
				return err
			}
		default:
			s.word = append(s.word, c)
		}
	}
	return fault.Usage.Errorf("line %d: the quote %c is never closed", opened, quote).
		WithHint(`close it, or write \%c if it is part of a name`, quote)
}

func nulError(line int) error {
	return fault.Usage.Errorf("line %d: an argument cannot hold a NUL byte", line)
}
