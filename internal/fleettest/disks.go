package fleettest

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// CutPower kills the processes at one moment, so that none sees another die.
func CutPower(processes ...*Process) {
	for _, p := range processes {
		p.Signal(syscall.SIGKILL)
	}
	for _, p := range processes {
		p.Kill()
	}
}

// ShutDown sends SIGTERM to the processes at one moment, and waits until they have ended.
func ShutDown(processes ...*Process) {
	for _, p := range processes {
		p.Signal(syscall.SIGTERM)
	}
	for _, p := range processes {
		p.Wait()
	}
}

// ReplaceDisk leaves a process that is down with its first config, and with no data and no state.
func (p *Process) ReplaceDisk() *Process {
	t := p.lab.T
	t.Helper()
	besideConfig, err := filepath.Glob(p.ConfigFile + ".*")
	Check(t, err)
	for _, path := range besideConfig {
		Check(t, os.RemoveAll(path))
	}
	p.Wipe()
	p.WriteConfig()
	return p
}

// StartInFirstRole starts the process as one whose config is fixed, and so holds none of its rewrites.
func (p *Process) StartInFirstRole() *Process {
	p.lab.T.Helper()
	p.WriteConfig()
	return p.Start()
}

// Reconfigure writes the config file afresh, with these lines in place of those that start with the prefix.
func (p *Process) Reconfigure(prefix string, lines ...string) *Process {
	p.lab.T.Helper()
	replaced := func(line string) bool { return strings.HasPrefix(line, prefix) }
	at := slices.IndexFunc(p.Config, replaced)
	if at < 0 {
		at = len(p.Config)
	}
	p.Config = slices.Insert(slices.DeleteFunc(p.Config, replaced), at, lines...)
	p.WriteConfig()
	return p
}

// An AOFEnd is the end that a node's append-only file had at some moment.
type AOFEnd struct {
	Path string
	Size int64
}

// AOFEnd finds the file to which the node appends. It fails if there is none, as during some rewrites.
func (p *Process) AOFEnd() (AOFEnd, error) {
	dir := filepath.Join(p.DataDir, "appendonlydir")
	manifest, err := os.ReadFile(filepath.Join(dir, "appendonly.aof.manifest"))
	if err != nil {
		return AOFEnd{}, err
	}
	for _, word := range slices.Backward(strings.Fields(string(manifest))) {
		if strings.HasSuffix(word, ".incr.aof") {
			info, err := os.Stat(filepath.Join(dir, word))
			if err != nil {
				return AOFEnd{}, err
			}
			return AOFEnd{filepath.Join(dir, word), info.Size()}, nil
		}
	}
	return AOFEnd{}, errors.New("the manifest names no file to append to")
}

// DropRest cuts off what was appended since, as a power cut does with data that was not synced.
func (e AOFEnd) DropRest() error { return os.Truncate(e.Path, e.Size) }

// Tear makes the file end inside a write that was never synced, unless it does already.
func (e AOFEnd) Tear() error {
	data, err := os.ReadFile(e.Path)
	if err != nil || len(data) > 0 && data[len(data)-1] != '\n' {
		return err
	}
	const oneAndAHalfCommands = "*3\r\n$3\r\nSET\r\n$4\r\ntorn\r\n$1\r\n1\r\n*3\r\n$3\r\nSET\r\n$4\r\nto"
	return os.WriteFile(e.Path, append(data, oneAndAHalfCommands...), 0o600)
}
