package cli

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/token"
	"github.com/spf13/cobra"
)

// linkCommands work through a link, without the flags that each lists.
var linkCommands = map[string][]string{
	"ls": nil, "stat": nil, "sum": nil, "cat": nil, "get": nil, "watch": nil, "mkdir": nil, "mv": nil, "rm": nil,
	"du": {"history"}, "find": {"since", "author", "deleted"}, "put": {"offset"},
}

// memberFlags work through no link.
var memberFlags = []string{"at", "stale-ok", "copies", "async"}

// homeCommands are about the caller's home, and pass over a link in IVY_VIEW.
var homeCommands = []string{"link", "serve", "version", "help", "completion", "daemon", "config", "id", "key", "init", "join", "online", "offline"}

// linkedArgs are the arguments of a command that goes through a link.
type linkedArgs struct {
	link string
	// words have each path start at the link's root.
	words []string
	// bare is set if the first is a link with no path.
	bare bool
}

// topName returns the word of the command line that comes after ivy.
func topName(c *cobra.Command) string {
	for c.HasParent() && c.Parent().HasParent() {
		c = c.Parent()
	}
	return c.Name()
}

// findLink returns the zero value unless the command goes through a link.
func (a *app) findLink(c *cobra.Command, args []string) (l linkedArgs, err error) {
	if a.viewName == "" && slices.Contains(homeCommands, topName(c)) && token.Looks(a.whichView()) {
		a.passOverEnv = true
	}
	if view := a.whichView(); token.Looks(view) {
		l.link = view
	}
	l.words = slices.Clone(args)
	var named []string // the link of each path, or "" for the command's own view
	stray := false
	for i, word := range args {
		link, path, isLink := token.Cut(word)
		first, _, _ := strings.Cut(word, "/")
		switch {
		case pathKindOf(c, i, len(args)) == notAPath:
			stray = stray || token.Looks(first)
		case isLink:
			named = append(named, link)
			l.words[i] = path
			l.bare = l.bare || i == 0 && !strings.Contains(word, "/")
		case token.Looks(first):
			return l, fault.Usage.Errorf("a colon must come between a link and its path").WithHint("as in LINK:/sub/path")
		default:
			named = append(named, "")
		}
	}
	if len(named) > 0 && a.viewName == "" && !slices.Contains(named, "") { // each path outranks IVY_VIEW
		l.link = named[0]
	}
	_, works := linkCommands[topName(c)]
	switch {
	case stray && works:
		return l, fault.Usage.Errorf("a link stands where a local path belongs").WithHint("as in `ivy get LINK LOCAL` and `ivy put LOCAL LINK:/path`")
	case l.link == "" && !slices.ContainsFunc(named, func(link string) bool { return link != "" }):
		return linkedArgs{}, nil
	case !works:
		return l, fault.Usage.Errorf("`%s` does not work through a link", c.CommandPath()).
			WithHint("ls, stat, du, find, sum, cat, get, watch, put, mkdir, mv and rm do")
	case slices.ContainsFunc(named, func(link string) bool { return link != "" && !isSameLink(link, l.link) }):
		return l, errMixedLink
	}
	if err := l.dropViewNames(c); err != nil {
		return l, err
	}
	return l, refuseMemberFlags(c)
}

var errMixedLink = fault.Usage.Errorf("a command cannot mix a link with a view or another link").
	WithHint("write each path as LINK:/path, or give the link once with --view")

func isSameLink(a, b string) bool {
	first, err := token.Parse(a)
	second, other := token.Parse(b)
	return a == b || err == nil && other == nil && first.Text() == second.Text()
}

// dropViewNames takes :/path for /path, and refuses VIEW:/path.
func (l linkedArgs) dropViewNames(c *cobra.Command) error {
	for i, word := range l.words {
		first, _, hasSlash := strings.Cut(word, "/")
		switch {
		case pathKindOf(c, i, len(l.words)) == notAPath || !hasSlash || !strings.HasSuffix(first, ":"):
		case first == ":":
			l.words[i] = word[1:]
		default:
			return errMixedLink.WithHint("if %s is a name in the link's root, start the path with /", first)
		}
	}
	return nil
}

func refuseMemberFlags(c *cobra.Command) error {
	for _, name := range slices.Concat(memberFlags, linkCommands[c.Name()]) {
		if c.Flags().Changed(name) {
			return fault.Usage.Errorf("--%s does not work through a link", name)
		}
	}
	return nil
}

// mentionsLink reports whether the call may be one that needs no home.
func (a *app) mentionsLink() bool {
	return token.Looks(a.call.Getenv("IVY_VIEW")) || slices.ContainsFunc(a.call.Args, func(arg string) bool { return token.Redact(arg) != arg })
}

// linkBody matches what is left of a link whose first letters were lost or mistyped.
var linkBody = regexp.MustCompile(`(?i)[a-z0-9]*agb[a-z2-7]{80,}[a-z0-9]*`)

// redact takes the links out of a message. One with a stray character in it is known by the
// argument that it came in.
func (a *app) redact(text string) string {
	hidden := token.Link{}.String()
	for _, arg := range append(slices.Clone(a.call.Args), a.call.Getenv("IVY_VIEW")) {
		if _, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(arg, "-") {
			arg = value
		}
		if link, _, ok := token.Cut(arg); ok {
			quoted := strconv.Quote(link)
			text = strings.NewReplacer(link, hidden, quoted[1:len(quoted)-1], hidden).Replace(text)
		}
	}
	return linkBody.ReplaceAllString(token.Redact(text), hidden)
}
