// Package consistency races the mounts and commands of three real daemons, and has porcupine
// check that whoever opens after a close sees it, and that an exclusive create has one winner.
package consistency
