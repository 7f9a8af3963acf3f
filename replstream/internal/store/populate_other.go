//go:build !linux

package store

func populate([]byte) {}
