// Package chaos tests the whole system at once, through the ivy program alone.
//
// A seed makes a world of members and storage nodes, and picks the moves that they make.
// An oracle notes every write. Then all machines come back, and the checks at rest
// look for each write that nothing has superseded. docs/testing.md is the manual.
//
// The files, in the order to read them:
//
//	chaos_test.go    the flags, and the course of one seed
//	world_test.go    the machines
//	step_test.go     what a move has to work with
//	moves_test.go    the table of moves
//	writes_test.go   moves that change files, by a command, in a folder or on a mount
//	upkeep_test.go   moves that resolve, undo, pin and free
//	outages_test.go  moves that take machines and members away
//	rot_test.go      a mode that damages one disk after another
//	output_test.go   what the commands print
//	names_test.go    paths that tell which file they belong to
//	content_test.go  bytes that tell which write they came from
//	oracle_test.go   which writes must survive
//	rest_test.go     bringing the world to rest
//	checks_test.go   what must hold at rest
//	present_test.go  reading the view at rest
//	copies_test.go   comparing members, folders and mounts
//	selftest_test.go proof that the oracle and the checks can fail
package chaos
