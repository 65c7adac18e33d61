// Command ivy is a shared file system for people who have no server in common.
package main

import (
	"os"

	"example.org/ivy/internal/cli"
	_ "example.org/ivy/internal/daemon/early" // reaches a running daemon before the rest initialises
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
