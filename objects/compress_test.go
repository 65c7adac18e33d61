package objects

import (
	"fmt"
	"testing"
)

func TestTextWithFewMatchesIsCompressed(t *testing.T) {
	var text, scratch []byte
	for n := range 20000 {
		text = fmt.Appendln(text, n)
	}
	if _, out := compress(text, &scratch); len(out) > len(text)*6/10 {
		t.Errorf("%d bytes of numbers take %d", len(text), len(out))
	}
}
