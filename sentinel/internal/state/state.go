package state

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const stateFormat = "picket-sentinel-state"

// State is the content of the state file.
type State struct {
	Header
	Groups []Group `json:"groups"`
}

// Header is what does not belong to one group.
type Header struct {
	ID string `json:"id"`
	// Options are the changes of SENTINEL CONFIG SET.
	Options Overrides `json:"options,omitempty"`
	// Removed maps each group that SENTINEL REMOVE took away, but that the
	// config file still has, to its primary there.
	Removed map[string]string `json:"removed,omitempty"`
	// Clusters are sorted by name. Their shards are among the groups.
	Clusters []Cluster `json:"clusters,omitempty"`
}

// Cluster is what is stored of one cluster, apart from its shards.
type Cluster struct {
	Name string `json:"name"`
	Seed string `json:"seed"`
	// Configured is true if the config named it when it was last read.
	Configured bool `json:"configured,omitempty"`
	// Options are the changes of SENTINEL SET.
	Options Overrides `json:"options,omitempty"`
}

// Group is what is stored of one group.
type Group struct {
	Name string `json:"name"`
	// Cluster and Shard are a cluster's name and a shard's id, if the group is that shard.
	Cluster string `json:"cluster,omitempty"`
	Shard   string `json:"shard,omitempty"`
	// Configured is the primary that the config file named when it was last
	// read; empty if the group is not in that file.
	Configured string `json:"configured,omitempty"`
	// Options are the changes of SENTINEL SET.
	Options Overrides `json:"options,omitempty"`
	group.Durable
}

// Overrides are run-time changes that the config file does not hold, by option.
type Overrides map[string]Override

// Override lasts only while the config file still says InFile, so that a later
// edit by hand wins.
type Override struct {
	Value  Values `json:"value"`
	InFile Values `json:"in_file"`
}

// Values are stored with Go's escapes, since JSON would damage bytes that are not UTF-8.
type Values []string

// MarshalJSON implements json.Marshaler.
func (v Values) MarshalJSON() ([]byte, error) {
	escaped := make([]string, len(v))
	for i, s := range v {
		quoted := strconv.Quote(s)
		escaped[i] = quoted[1 : len(quoted)-1]
	}
	return json.Marshal(escaped)
}

// UnmarshalJSON implements json.Unmarshaler.
func (v *Values) UnmarshalJSON(data []byte) (err error) {
	if err := json.Unmarshal(data, (*[]string)(v)); err != nil {
		return err
	}
	for i, s := range *v {
		if (*v)[i], err = strconv.Unquote(`"` + s + `"`); err != nil {
			return err
		}
	}
	return nil
}

// Load reads the state file. A missing one gives an empty State.
func Load(files vfs.FS, path string) (s State, err error) {
	found, err := read(files, path, stateFormat, &s)
	if err != nil || !found {
		return State{}, err
	}
	if s.ID == "" {
		return State{}, corrupt(path, errors.New("it has no id"))
	}
	for i, g := range s.Groups {
		// Before version 3 a group had no identity. Its votes are whole, so it keeps its place under the sentinel's id.
		s.Groups[i].Identity = cmp.Or(g.Identity, s.ID)
		if !wire.ValidAddr(g.Primary) {
			return State{}, corrupt(path, fmt.Errorf("group %q has no primary", g.Name))
		}
	}
	for _, c := range s.Clusters {
		if !wire.ValidAddr(c.Seed) {
			return State{}, corrupt(path, fmt.Errorf("cluster %q has no seed", c.Name))
		}
	}
	return s, nil
}

// Encode gives a group's part of the file, so that a save encodes only the
// groups that changed.
func (g Group) Encode() []byte {
	data, _ := json.Marshal(g) // it holds nothing that JSON cannot
	return data
}

// Save replaces the state file. groups come from Group.Encode.
func Save(files vfs.FS, path string, h Header, groups [][]byte) error {
	content, err := json.Marshal(h)
	if err != nil {
		return err
	}
	content = append(content[:len(content)-1], `,"groups":[`...)
	size := len("]}")
	for _, g := range groups {
		size += len(",\n") + len(g)
	}
	content = slices.Grow(content, size) // growing by steps would copy a large file many times
	for i, g := range groups {
		if i > 0 {
			content = append(content, ',')
		}
		content = append(append(content, '\n'), g...)
	}
	return write(files, path, stateFormat, Version, append(content, "]}"...))
}
