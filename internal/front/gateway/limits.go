package gateway

import "time"

// docs/gateway.md states these.
const (
	maxConnections           = 1024
	maxConnectionsPerAddress = 256
	maxHeaderBytes           = 64 << 10
	maxUpload                = 1 << 40
	maxXML                   = 64 << 10

	headerTimeout = 10 * time.Second
	idleTimeout   = time.Minute
	// A body must move by minProgress bytes in each stallTimeout, in either direction.
	stallTimeout = time.Minute
	minProgress  = 32 << 10

	// Each link has this many requests a second, and this many at once. One more waits for queueTimeout.
	requestRate  = 20_000
	maxRequests  = 64
	queueTimeout = 30 * time.Second
	// Requests with a wrong link share this rate, which never holds back a right one.
	refusalRate = 100

	// maxChildren bounds the listing of one directory. One of more than maxTree entries is
	// large, and a tree may not be.
	maxChildren      = 250_000
	maxTree          = 20_000
	maxLargeListings = 2

	maxLocks     = 1024
	maxLockOwner = 4 << 10
	maxLockTime  = time.Hour

	retryInterval = 2 * time.Second
)
