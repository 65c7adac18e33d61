package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// usage is something that can be typed, such as "ivy view new --from VALUE".
type usage string

// flagLine matches a flag in a help text: its letter, its name, and the name of its value.
var flagLine = regexp.MustCompile(`(?m)^ {2,6}(?:(-\w), )?(--[\w-]+)( [A-Z]\S*)?(?:  |$)`)

// flagUsages lists the flags in the help of a command.
func flagUsages(command, help string) []usage {
	_, flags, _ := strings.Cut(help, "\nFlags:\n")
	var found []usage
	for _, match := range flagLine.FindAllStringSubmatch(flags, -1) {
		letter, name, value := match[1], match[2], match[3]
		if value != "" {
			value = " VALUE"
		}
		found = append(found, usage(command+" "+name+value))
		if letter != "" {
			found = append(found, usage(fmt.Sprintf("%s %s for %s", command, letter, name)))
		}
	}
	return found
}

// commandLine matches a command in a help text.
var commandLine = regexp.MustCompile(`(?m)^  ([a-z-]+)  +[A-Z]`)

// usages lists a command, its flags, and those of all commands below it.
func usages(t *testing.T, m *rig.Machine, words ...string) []usage {
	help := m.Look(append(words, "--help")...)
	must.Equal(t, help.Code, 0)
	command := strings.Join(append([]string{"ivy"}, words...), " ")
	found := append(flagUsages(command, help.Stdout), usage(command))
	if !strings.Contains(help.Stdout, "\n  "+command+" COMMAND\n") {
		return found
	}
	for _, match := range commandLine.FindAllStringSubmatch(help.Stdout, -1) {
		found = append(found, usages(t, m, slices.Concat(words, match[1:])...)...)
	}
	return found
}

func lostUsages(before, after []usage) []usage {
	return slices.DeleteFunc(slices.Clone(before), func(u usage) bool { return slices.Contains(after, u) })
}

func testCommands(t *testing.T, old built) {
	lab := rig.New(t, false)
	released := lab.Machine("released", old.program)
	current := lab.Machine("current", rig.Current)
	before := usages(t, released)
	// These show that the help was understood at each level.
	known := []usage{"ivy --view VALUE", "ivy put -n for --dry-run", "ivy view new --from VALUE", "ivy policy set --priority VALUE"}
	must.Equal(t, fmt.Sprint(lostUsages(known, before)), "[]")

	for _, lost := range lostUsages(before, usages(t, current)) {
		t.Errorf("the help no longer has %s", lost)
	}
	for _, line := range old.unlisted {
		args := append(strings.Fields(line), "--help")
		released.Run(args...)
		current.Run(args...)
	}
}

func TestCommandCheckNoticesALostFlag(t *testing.T) {
	const help = "\nFlags:\n  -n, --dry-run  make no change\n  --copies N     wait for N machines\n"
	before := flagUsages("ivy put", help)
	for _, test := range []struct{ old, new, lost string }{
		{"--copies N", "--copies COUNT", "[]"},
		{"--copies", "--replicas", "[ivy put --copies VALUE]"},
		{"--copies N", "--copies", "[ivy put --copies VALUE]"},
		{"-n, ", "", "[ivy put -n for --dry-run]"},
	} {
		after := flagUsages("ivy put", strings.Replace(help, test.old, test.new, 1))
		must.Equal(t, fmt.Sprint(lostUsages(before, after)), test.lost)
	}
}
