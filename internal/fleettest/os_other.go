//go:build !linux

package fleettest

import (
	"errors"
	"os/exec"
)

// Command is [exec.Command]. Only Linux can tie a child's life to its parent's.
func Command(program string, args ...string) *exec.Cmd { return exec.Command(program, args...) }

type namespace struct{}

func newNamespace() (*namespace, error)  { return nil, errors.ErrUnsupported }
func (*namespace) do(func() error) error { return errors.ErrUnsupported }
func (*namespace) path() string          { return "" }
func (*namespace) close() error          { return nil }
