package node

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/picket-ha/picket/internal/conffile"
)

// A fileless node keeps its state in memory, as it does its data, and so starts
// each run as a new node. That is how one behaves inside another program, whose
// working directory is not the node's to fill, unless its config asks for files.

func isFileless(source conffile.Source, cfg Config, report conffile.Report) bool {
	namesAPlace := source.File != "" || slices.Contains(report.Given, "dir") || slices.Contains(report.Given, "cluster-config-file")
	persists := cfg.Persistence.AppendOnly || len(cfg.Persistence.SavePoints) > 0
	return !namesAPlace && !persists
}

// asideDir takes the only file that a node must write whatever its config says:
// the data that a full sync would lose. It is made when that happens. "" stands for dir.
func (n *Node) asideDir() string {
	if n.fileless {
		return filepath.Join(os.TempDir(), "picket-node-"+n.runID)
	}
	return ""
}

// stateAt returns the path of a state file, or "" to keep that state in memory.
// A file that an earlier run left holds promises, so it stays in use.
func (n *Node) stateAt(path string) string {
	if !n.fileless {
		return path
	}
	if _, err := n.files.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	return path
}
