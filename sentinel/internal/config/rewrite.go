package config

import (
	"errors"

	"github.com/picket-ha/picket/internal/conffile"
)

// ErrNoFile reports that the sentinel was started without a config file.
var ErrNoFile = errors.New("there is no config file to rewrite")

// Rewriter keeps a sentinel.conf in the state in which Redis Sentinel would leave it.
// It is not safe for concurrent use, and it waits for the disk.
type Rewriter struct {
	file conffile.Rewriter[Config]
}

// NewRewriter returns the Rewriter of c.File. Call it right after Load: it notes what
// the file says now, so that later edits by hand are not undone.
func (c *Config) NewRewriter() *Rewriter {
	r := &Rewriter{conffile.Rewriter[Config]{Table: Table, Path: c.File, Portable: true}}
	// Options such as --port stay on the command line. A group given there must
	// enter the file, since its state lines cannot stand without it.
	inFile, known := Table.Peek(conffile.Source{File: c.File}), *c
	known.Groups = inFile.Groups
	r.file.Remember(&known)
	return r
}

// Check returns nil if the file can be rewritten. Otherwise its error is or wraps
// ErrNoFile, conffile.ErrYAML or conffile.ErrReadOnly, or comes from the file system.
func (r *Rewriter) Check() error {
	if r.file.Path == "" {
		return ErrNoFile
	}
	return conffile.CheckWritable(r.file.Path)
}

// Rewrite writes what has changed in c, which is a copy of the loaded config with
// the present MyID, CurrentEpoch, Global and Groups. Comments stay, and Picket's own
// directives are updated only where the file has them. Groups that an included file
// defines are left out. Its errors are those of Check; a missing file is created.
func (r *Rewriter) Rewrite(c *Config) error {
	if r.file.Path == "" {
		return ErrNoFile
	}
	return r.file.Rewrite(c)
}
