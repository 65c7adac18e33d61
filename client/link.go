package client

import (
	"cmp"
	"context"
	"sync"
	"time"

	"example.org/ivy/internal/share/dial"
	"example.org/ivy/internal/share/token"
)

// LinkOptions configure [OpenLink].
type LinkOptions struct {
	// Timeout bounds the search for the issuer, and each silence of it. Zero is 30 seconds.
	Timeout time.Duration
}

// OpenLink opens what `ivy link new` printed. It needs no home, no daemon and no ivy, and
// writes nothing to disk. No error holds the link. ctx bounds only the opening.
func OpenLink(ctx context.Context, link string, opts LinkOptions) (*Client, error) {
	if err := checkTimeout(opts.Timeout); err != nil {
		return nil, public(err)
	}
	parsed, err := token.Parse(link)
	if err != nil {
		return nil, public(err)
	}
	conn, err := dial.Open(ctx, parsed, cmp.Or(opts.Timeout, defaultTimeout))
	if err != nil {
		return nil, public(err)
	}
	// A link that was withdrawn fails here, and not at its first use.
	if _, err := conn.Info(ctx); err != nil {
		_ = conn.Close()
		return nil, public(err)
	}
	c := newClient(conn, opts.Timeout)
	c.release = sync.OnceValue(conn.Close)
	return c, nil
}
