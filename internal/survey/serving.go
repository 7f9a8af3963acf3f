package survey

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/protocol"
)

// Serving reports whether the primary takes writes, as far as the survey shows.
func (g *Group) Serving() bool {
	primary := g.Best().Primary
	info := g.Info(primary)
	_, _, short := g.ShortOfMembers()
	refuses := info[protocol.FieldWritable] == "0" || info["min_slaves_good_slaves"] == "0"
	return !primary.Down() && primary.Role == "master" && !refuses && !short
}

// ShortOfMembers reports whether the primary lacks a majority of its durability
// quorum, or of the one before it while a change is not committed.
func (g *Group) ShortOfMembers() (present, of int, short bool) {
	best := g.Best()
	info := g.Info(best.Primary)
	attached := []string{info[protocol.FieldNodeID]}
	for _, n := range best.Replicas {
		if n.LinkUp && !n.Down() {
			attached = append(attached, g.Info(n)[protocol.FieldNodeID])
		}
	}
	for _, set := range []string{info[protocol.FieldMembers], info[protocol.FieldPreviousMembers]} {
		members := strings.Split(set, ",")
		present := slices.DeleteFunc(slices.Clone(members), func(id string) bool { return !slices.Contains(attached, id) })
		if set != "" && 2*len(present) <= len(members) {
			return len(present), len(members), true
		}
	}
	return 0, 0, false
}
