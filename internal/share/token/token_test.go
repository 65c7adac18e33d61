package token_test

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/testing/must"
)

var sample = token.Link{Peer: bytes.Repeat([]byte{7}, 38), Secret: []byte("0123456789abcdef"), Addrs: [][]byte{{4, 127, 0, 0, 1, 6, 15, 161}}}

// released is the text of sample, which every later version has to read.
const released = "ivylinkagbvqjqha4dqobyha4dqobyha4dqobyha4dqobyha4dqobyha4dqobyha4dqobyha4dvambrgiztinjwg44dsylcmnsgkzubjach6aaaaeda7inzth6ouzq"

func wrap(text, between string) string {
	return text[:40] + between + text[40:80] + between + text[80:]
}

func TestALinkIsTakenAsPeoplePasteIt(t *testing.T) {
	must.Equal(t, sample.Text(), released)
	for _, text := range []string{
		released, " " + released + "\r\n", strings.ToUpper(released), "“" + released + "”", "<" + released + ">", "`" + released + "`",
		"\ufeff" + released, released + ".", "Ivy link: " + released, "IVY_VIEW=" + released,
		"**" + released + "**", "_" + released + "_", released + ":", released + "?",
		wrap(released, "\n"), wrap(released, "\n> "), wrap(released, " \\\n  "), wrap(released, "\u200b"), wrap(released, " "),
	} {
		link, err := token.Parse(text)
		if err != nil || link.Text() != released || !token.Looks(text) {
			t.Errorf("%q: %v", text, err)
		}
		for _, shown := range []string{"no view " + text + " here", fmt.Sprintf("no view %q here", text)} {
			hidden := strings.ToLower(token.Redact(shown))
			if strings.Contains(hidden, released[72:80]) || strings.Contains(hidden, released[85:95]) || !strings.HasSuffix(hidden, "here") {
				t.Errorf("%s becomes %s", shown, hidden)
			}
		}
	}
}

func TestADamagedLinkIsRefusedAndNotEchoed(t *testing.T) {
	for i := len("ivylink"); i < len(released); i++ {
		for _, text := range []string{released[:i], released[:i] + released[i+1:], released[:i] + "8" + released[i+1:]} {
			_, err := token.Parse(text)
			if err == nil || strings.Contains(err.Error(), released[7:15]) {
				t.Errorf("%s: %v", text, err)
			}
		}
	}
}

func TestAPathAfterALinkIsNotTakenForDamage(t *testing.T) {
	for _, text := range []string{released + ":/sub", released + ":sub"} {
		if _, err := token.Parse(text); err == nil || !strings.Contains(err.Error(), "colon") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestOtherWordsAreNoLinks(t *testing.T) {
	for _, text := range []string{"ivylink", "ivylinks", "/notes/ivylink-ideas.md", "the link does not start with ivylink and so it is not one at all"} {
		must.Equal(t, token.Redact(text), text)
	}
	for word, want := range map[string]string{released: "/", released + ":": "/", released + ":/a:/b/": "/a:/b/", "/" + released: "", "a:/b": ""} {
		_, path, _ := token.Cut(word)
		must.Equal(t, path, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(released)
	f.Add("Ivy link: " + wrap(released, "\n> "))
	f.Fuzz(func(t *testing.T, text string) {
		link, err := token.Parse(text)
		if err != nil {
			return
		}
		must.Equal(t, must.Get(token.Parse(link.Text())).Text(), link.Text())
		must.Equal(t, token.Looks(text), true)
	})
}

func TestALinkInSmallGroupsIsHidden(t *testing.T) {
	grouped := regexp.MustCompile("....").ReplaceAllString(released[7:], "$0 ")
	must.Equal(t, token.Redact(`"ivylink `+grouped+`"`), `"ivylink…"`)
}
