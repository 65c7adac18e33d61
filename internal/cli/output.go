package cli

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
)

// exitCode ends a command that has said all it has to say.
type exitCode int

func (e exitCode) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// errFound is for a command that has listed conflicts, faults or differences.
const errFound = exitCode(fault.Found)

// finish prints err, and returns the exit code.
func (a *app) finish(err error) int {
	defer func() { _ = a.err.Flush() }() // there is nowhere to report that
	code, quiet := errors.AsType[exitCode](err)
	flushErr := a.out.Flush()
	if errors.Is(flushErr, syscall.EPIPE) && (err == nil || quiet || errors.Is(err, syscall.EPIPE)) {
		return int(code)
	}
	if err == nil || quiet {
		err = flushErr
		if err == nil {
			return int(code)
		}
	}
	a.report(err)
	return int(fault.KindOf(err))
}

// report prints an error and its hint.
func (a *app) report(err error) {
	a.say(term.Bad, "ivy:", err.Error())
	a.hint(cmp.Or(fault.HintOf(err), errnoHint(err)))
}

// errnoHint is the advice for a refusal whose source gave none.
func errnoHint(err error) string {
	if fault.KindOf(err) != fault.Precondition {
		return ""
	}
	switch errno, _ := errors.AsType[syscall.Errno](err); errno {
	case syscall.EEXIST:
		return "choose another name, or remove what has this one"
	case syscall.ENOTEMPTY:
		return "empty the directory first, or choose another name"
	case syscall.EISDIR:
		return "name a file; `ivy ls` lists a directory"
	case syscall.ENOTDIR:
		return "check the path: it takes a file for a directory"
	default:
		return ""
	}
}

// say escapes even in a pipe: messages are for people, wherever they end up.
func (a *app) say(style term.Style, label, text string) {
	labelled(a.err, "", style, label, a.redact(text))
	_ = a.err.Flush() // there is nowhere to report that
}

func (a *app) notef(format string, args ...any) {
	a.say(term.Dim, "ivy:", fmt.Sprintf(format, args...))
}

func (a *app) warnf(format string, args ...any) {
	// Several steps of a command can each come upon the same thing.
	text := fmt.Sprintf(format, args...)
	if _, said := a.warned.LoadOrStore(text, true); !said {
		a.say(term.Warn, "ivy: warning:", text)
	}
}

func (a *app) hint(text string) {
	if text != "" {
		a.say(term.Dim, "hint:", text)
	}
}

// line prints one item of plain output.
func (a *app) line(text string) { a.out.Printf("%s%c", a.out.Text(text), a.out.End) }

// field is a labelled value.
type field struct{ label, value string }

// fields prints one field a line.
func (a *app) fields(fields ...field) error {
	t := a.out.Table()
	for _, f := range fields {
		t.Row(term.Cell{Text: f.label, Style: term.Dim}, term.Cell{Text: f.value})
	}
	return t.Close()
}

// emit prints v as one line of JSON.
func emit[T any](a *app, v T) error {
	b, err := json.Marshal(v)
	if err != nil {
		return err
	}
	_, err = a.out.Write(append(escapeJSON(b), '\n'))
	return err
}

// escapeJSON also escapes the characters that JSON allows and terminals obey.
func escapeJSON(b []byte) []byte {
	var out []byte
	done := 0
	for i := 0; i < len(b); {
		if b[i] < 0x7f {
			i++
			continue
		}
		r, size := utf8.DecodeRune(b[i:])
		if s := string(r); term.Escape(s) != s {
			out = append(out, b[done:i]...)
			for _, unit := range utf16.AppendRune(nil, r) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
			done = i + size
		}
		i += size
	}
	if done == 0 {
		return b
	}
	return append(out, b[done:]...)
}

// pathJSON is embedded in each JSON object that has a path.
type pathJSON struct {
	Path   string `json:"path"`
	Base64 string `json:"path_base64,omitempty"`
}

func pathOf(p tree.Path) pathJSON {
	j := pathJSON{Path: string(p)}
	if !utf8.ValidString(j.Path) {
		j.Base64 = base64.StdEncoding.EncodeToString([]byte(p))
	}
	return j
}

// stamp formats a time for JSON.
func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// when formats a time for the eye on a terminal, and for scripts in a pipe.
func (a *app) when(t time.Time) string {
	if a.out.IsTerminal() {
		return units.Ago(t, time.Now())
	}
	return t.UTC().Format(time.RFC3339)
}

// size formats a size for the eye on a terminal, and in bytes in a pipe.
func (a *app) size(n int64) string {
	if a.out.IsTerminal() {
		return units.FormatSize(n)
	}
	return fmt.Sprint(n)
}

// meter shows a bar for work that reports running totals. Call stop at the end.
func (a *app) meter(label string) (update func(done, total int64), stop func()) {
	bar := a.err.Progress(label)
	var mu sync.Mutex
	var lastDone, lastTotal int64
	return func(done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		bar.AddTotal(total - lastTotal)
		bar.Add(done - lastDone)
		lastDone, lastTotal = done, total
	}, bar.Done
}
