// Package interop holds ivy against the programs that scripts use beside it: rsync, GNU
// tar, bsdtar and sha256sum. Its trees are random, from fixed seeds.
package interop
