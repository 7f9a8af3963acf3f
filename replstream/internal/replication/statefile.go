package replication

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/supervision"
)

const stateVersion = 1

// loadState reads a state file. Without one, it returns the zero State.
func loadState(path string) (supervision.State, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return supervision.State{}, nil
	} else if err != nil {
		return supervision.State{}, fmt.Errorf("reading the node's state: %w", err)
	}
	var s supervision.State
	switch err = json.Unmarshal(data, &s); {
	case s.Version > stateVersion:
		return supervision.State{}, fmt.Errorf("%s has version %d, and this release reads up to %d: run a newer one", path, s.Version, stateVersion)
	case err == nil && (s.Version < 1 || !supervision.IsID(s.NodeID)):
		err = errors.New("no version or node id")
	case err == nil:
		_, err = supervision.ParseEpochEntry(s.Entry.String())
	}
	if err != nil {
		return supervision.State{}, fmt.Errorf("%s is damaged (%w): restore it, or delete it to join as a new node", path, err)
	}
	return s, nil
}

// saveState replaces the state file, atomically and durably.
func saveState(path string, s supervision.State) error {
	s.Version = stateVersion
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(data, '\n'), atomicfile.DataMode)
}
