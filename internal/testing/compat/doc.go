// Package compat tests the two promises of CONTRIBUTING.md against each release, which
// it builds from the git history: data stays readable and peers keep talking, and no
// command, flag or exported name is lost. docs/testing.md is the manual.
package compat
