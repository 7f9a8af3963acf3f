package replication

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/internal/vfs"
)

// stateFormat is that of version 2 and later. Version 1 was the bare content,
// with no checksum; the next save replaces it.
var stateFormat = atomicfile.Format{Name: "picket-node-state", Oldest: 2, Newest: 2}

// loadState reads a state file. Without one, it returns the zero State.
func loadState(files vfs.FS, path string) (supervision.State, error) {
	if path == "" {
		return supervision.State{}, nil
	}
	data, err := vfs.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return supervision.State{}, nil
	} else if err != nil {
		return supervision.State{}, fmt.Errorf("reading the node's state: %w", err)
	}
	s, err := decodeState(data)
	if newer, ok := errors.AsType[*atomicfile.NewerError](err); ok {
		return supervision.State{}, fmt.Errorf("%s has version %d, and this release reads up to %d: run a newer one", path, newer.Version, newer.Newest)
	}
	if err != nil {
		return supervision.State{}, fmt.Errorf("%s is damaged (%w): restore it, or delete it to join as a new node", path, err)
	}
	return s, nil
}

func decodeState(data []byte) (s supervision.State, err error) {
	err = stateFormat.Decode(data, &s)
	if errors.Is(err, atomicfile.ErrFormat) && json.Unmarshal(data, &s) == nil && s.Version == 1 {
		err = nil
	}
	if err != nil {
		return s, err
	}
	if !supervision.IsID(s.NodeID) {
		return s, errors.New("no node id")
	}
	_, err = supervision.ParseEpochEntry(s.Entry.String())
	return s, err
}

// saveState replaces the state file, atomically and durably, if there is one.
func saveState(files vfs.FS, path string, s supervision.State) error {
	if path == "" {
		return nil
	}
	s.Version = stateFormat.Newest
	content, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	data, err := stateFormat.Encode(s.Version, content)
	if err != nil {
		return err
	}
	return atomicfile.Write(files, path, data, atomicfile.DataMode)
}
