package config

import (
	"errors"
	"maps"

	"github.com/picket-ha/picket/internal/conffile"
)

// ErrNoFile reports that the sentinel was started without a config file.
var ErrNoFile = errors.New("there is no config file to rewrite")

// Rewriter keeps a sentinel.conf in the state in which Redis Sentinel would leave it.
// It is not safe for concurrent use, and it waits for the disk.
type Rewriter struct {
	file conffile.Rewriter[Config]
	// clusters are those that the user put in the file, and that are still there.
	clusters map[string]Group
}

// NewRewriter returns the Rewriter of c.File. Call it right after Load: it notes what
// the file says now, so that later edits by hand are not undone.
func (c *Config) NewRewriter() *Rewriter {
	r := &Rewriter{file: conffile.Rewriter[Config]{Table: Table, Path: c.File, Portable: true}}
	// Options such as --port stay on the command line. A group given there must
	// enter the file, since its state lines cannot stand without it.
	inFile, known := Table.Peek(conffile.Source{File: c.File}), *c
	known.Groups = inFile.Groups
	r.file.Remember(&known)
	r.clusters = maps.Clone(inFile.Groups)
	maps.DeleteFunc(r.clusters, func(_ string, g Group) bool { return !g.Cluster })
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
	if len(r.clusters) > 0 {
		inFile := Table.Peek(conffile.Source{File: r.file.Path}).Groups
		maps.DeleteFunc(r.clusters, func(name string, _ Group) bool { return !c.Groups[name].Cluster || inFile[name].Quorum == 0 })
	}
	// Any other cluster would get no monitor-cluster line, without which its settings cannot stand.
	portable := *c
	portable.Groups = maps.Clone(c.Groups)
	maps.DeleteFunc(portable.Groups, func(name string, g Group) bool { return g.Cluster && !r.clusters[name].Cluster })
	return r.file.Rewrite(&portable)
}
