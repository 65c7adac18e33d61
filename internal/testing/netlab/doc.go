// Package netlab runs real daemons on networks that a test builds from Linux
// namespaces. Nothing in a lab has a route to the machine's own network, and its
// namespaces and daemons end with the test, even if that is killed.
package netlab
