//go:build !linux

package kv

func mappedBytes() int64 { return 0 }

func releasePages([]string) {}
