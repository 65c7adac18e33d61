package cli

import (
	"io"
	"strings"
	"sync"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// maxOffers keeps a shell quick in a huge directory.
const maxOffers = 2000

// open returns the home, or nil if there is none in this process. Only a name that
// lives in the home is worth starting a daemon for.
func (c *completer) open() *home.Home {
	c.forwarded = c.dispatch(c.command.Root())
	if c.forwarded != nil {
		return nil
	}
	h, _ := c.home()
	return h
}

// state returns the files as they are known here, without asking members for news.
func (c *completer) state() *tree.State {
	if c.open() == nil {
		return nil
	}
	v, err := c.view(c.ctx)
	if err != nil {
		return nil
	}
	s, err := v.Known(c.ctx)
	if err != nil {
		return nil
	}
	return s
}

func (c *completer) paths() {
	if c.word == "" {
		c.word = "/" // so that no name is taken for a flag
	}
	typed := c.word[:strings.LastIndexByte(c.word, '/')+1]
	view, rooted := c.quietly().locate(c.ctx, typed, anyPath)
	c.enter(view)
	s := c.state()
	path, err := tree.ParsePath("/" + rooted)
	if s == nil || err != nil {
		return
	}
	dir, err := s.Follow(path)
	if err != nil || !dir.IsDir() {
		return
	}
	prefix := c.word[len(typed):]
	for name, err := range s.Names(dir) {
		if err != nil || name.Name > prefix && !strings.HasPrefix(name.Name, prefix) {
			return
		}
		if !strings.HasPrefix(name.Name, prefix) {
			continue
		}
		// The last name stays, so that the offers share no more than all names do.
		c.offers = c.offers[:min(len(c.offers), maxOffers-1)]
		if name.Ino.Type() == tree.Dir {
			name.Name += "/"
		}
		c.offer(typed+name.Name, "")
	}
}

// quietly returns the app without its warnings, which would land in the line being typed.
func (c *completer) quietly() *app {
	quiet := *c.app
	quiet.err = term.New(io.Discard, ^uintptr(0), c.call.Getenv)
	quiet.warned = &sync.Map{}
	return &quiet
}

func (c *completer) conflicts() {
	s := c.state()
	if s == nil {
		return
	}
	open, _ := conflict.List(s, "/")
	for _, found := range open {
		path := string(found.Path)
		if c.word != "" && c.word[0] != '/' {
			path = path[1:]
		}
		c.offer(path, "")
	}
}

func (c *completer) tags() {
	if s := c.state(); s != nil {
		tags, _ := history.Tags(s)
		for _, tag := range tags {
			if !tag.Shadowed {
				c.offer(tag.Name, "")
			}
		}
	}
}

func (c *completer) members(suffix string) {
	if s := c.state(); s != nil {
		for _, m := range s.View().Members {
			c.offer(nameIn(s.View(), m.Key)+suffix, "")
		}
	}
}

func (c *completer) views() {
	if h := c.open(); h != nil {
		for _, named := range h.Views() {
			c.offer(named.Name, "")
		}
	}
}

func (c *completer) peers() {
	if h := c.open(); h != nil {
		for _, p := range h.SyncPeers() {
			c.offer(p.ID, p.Name)
		}
	}
}

func (c *completer) settings() {
	if c.server != nil {
		for _, e := range c.server.Config().All() {
			c.offer(e.Name, e.Help)
		}
	}
}
