package cli

import (
	"slices"
	"testing"
)

func TestWrappingKeepsCommandsWhole(t *testing.T) {
	for text, want := range map[string][]string{
		"now run `ivy check --fix` here": {"now run", "`ivy check --fix`", "here"},
		"a lone ` breaks as usual":       {"a lone `", "breaks as", "usual"},
	} {
		if got := wrapped(text, 10); !slices.Equal(got, want) {
			t.Errorf("wrapped(%q) = %q, want %q", text, got, want)
		}
	}
}
