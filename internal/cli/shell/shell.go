// Package shell connects the completion of bash, zsh and fish to `ivy __complete`.
// No script evaluates the typed line or an answer, and every name is inserted
// quoted, because other members choose the names.
//
// The answer is one candidate a line, with an optional tab and description. A last
// line of [Files] asks the shell to offer local files too; otherwise it is [NoFiles].
package shell

import (
	_ "embed"
	"strings"
)

// The last line of an answer.
const (
	Files   = ":files"
	NoFiles = ":"
)

var (
	//go:embed bash.sh
	bash string
	//go:embed zsh.sh
	zsh string
	//go:embed fish.fish
	fish string
)

// Script is the completion for one shell.
type Script struct{ Shell, File, Text string }

// Scripts returns one for each shell.
func Scripts() []Script {
	return []Script{{"bash", "ivy.bash", bash}, {"zsh", "_ivy", zsh}, {"fish", "ivy.fish", fish}}
}

// Split reads an unfinished command line, and expands nothing. The last word is the
// one being typed, which may be empty, and quote is the quote that it leaves open.
func Split(line string) (words []string, quote byte) {
	var word []byte
	started := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case quote != 0 && c == quote:
			quote = 0
		case c == '\\' && quote != '\'':
			i++
			if i == len(line) || line[i] == '\n' {
				continue
			}
			if quote == '"' && !strings.Contains(specialInQuotes, line[i:i+1]) {
				word = append(word, c)
			}
			word = append(word, line[i])
		case quote == 0 && (c == '\'' || c == '"'):
			quote = c
		case quote == 0 && (c == ' ' || c == '\t' || c == '\n'):
			if started {
				words = append(words, string(word))
				word = nil
				started = false
			}
			continue
		default:
			word = append(word, c)
		}
		started = true
	}
	return append(words, string(word)), quote
}

const (
	specialInQuotes = "$`\"\\"
	special         = specialInQuotes + " '!#&()*;<>?[]^{|}~"
)

// Quote spells printable text for bash after an open quote, or none. It fails for
// text that cannot be spelled without leaving the quotes.
func Quote(text string, quote byte) (string, bool) {
	escaped := special
	switch quote {
	case '\'':
		return text, !strings.Contains(text, "'")
	case '"':
		escaped = specialInQuotes
	}
	var b strings.Builder
	for _, c := range []byte(text) {
		if strings.IndexByte(escaped, c) >= 0 {
			b.WriteByte('\\')
		}
		b.WriteByte(c)
	}
	return b.String(), quote == 0 || !strings.Contains(text, "!")
}
