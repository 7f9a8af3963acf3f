package layout

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/supervision"
)

// The most that a card lists.
const (
	MaxMoves          = 128
	MaxConflicts      = 8
	MaxConflictRanges = 32
)

// A Card is what a node says of itself. Only that node changes it, except that
// any node may mark it as forgotten.
type Card struct {
	ID string `json:"id"`
	// Joined rises when the node is reset, or met again after it was forgotten,
	// and Revision with every change.
	Joined    int64 `json:"joined"`
	Revision  int64 `json:"revision"`
	Forgotten bool  `json:"forgotten,omitempty"`

	Shard string `json:"shard,omitempty"`
	Endpoint
	// Primary is the node's own role.
	Primary bool `json:"primary,omitempty"`
	// Led is 1 more than the sentinels' epoch in which the node was last a
	// primary without a fence, or 0 if it never was one in this shard.
	Led int64 `json:"led,omitempty"`
	// ConfigEpoch is the lowest epoch of the claims that it makes.
	ConfigEpoch int64 `json:"config_epoch,omitempty"`

	// A primary reports these for its shard.
	Moves     []slots.Move     `json:"moves,omitempty"`
	Conflicts []slots.Conflict `json:"conflicts,omitempty"`
}

// An Endpoint is where a node can be reached. Either port may be 0.
type Endpoint struct {
	Host     string `json:"host,omitempty"`
	Hostname string `json:"hostname,omitempty"`
	Port     int    `json:"port,omitempty"`
	TLSPort  int    `json:"tls_port,omitempty"`
}

// PortFor returns the port for a connection with or without TLS, or else the only one.
func (e Endpoint) PortFor(secure bool) int {
	if secure {
		return cmp.Or(e.TLSPort, e.Port)
	}
	return cmp.Or(e.Port, e.TLSPort)
}

// Addr is PortFor with the host.
func (e Endpoint) Addr(secure bool) string {
	return net.JoinHostPort(e.Host, strconv.Itoa(e.PortFor(secure)))
}

// supersedes is the order of one node's cards. Being forgotten outlasts every
// revision, so a node that keeps running cannot talk its way back in.
func (c *Card) supersedes(other *Card) bool {
	switch {
	case c.Joined != other.Joined:
		return c.Joined > other.Joined
	case c.Forgotten || other.Forgotten:
		return !other.Forgotten
	}
	return c.Revision > other.Revision
}

// outranks says which of two nodes of a shard clients are sent to. A primary
// that has stepped down keeps its rank until a successor reports, so that one
// which died long ago never comes up again.
func (c *Card) outranks(other *Card) bool {
	switch {
	case c.Led != other.Led:
		return c.Led > other.Led
	case c.Primary != other.Primary:
		return c.Primary
	}
	return cmp.Or(cmp.Compare(c.Joined, other.Joined), strings.Compare(other.ID, c.ID)) > 0
}

// CheckHost keeps out what could forge a field of CLUSTER NODES or of a redirect.
func CheckHost(host string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:%"
	if len(host) > 255 || strings.Trim(host, allowed) != "" {
		return fmt.Errorf("%.60q is not a host name or an IP address", host)
	}
	return nil
}

func (c *Card) check() error {
	inRange := func(limit int64, numbers ...int64) bool {
		return slices.Min(numbers) >= 0 && slices.Max(numbers) <= limit
	}
	switch {
	case !supervision.IsID(c.ID) || !c.Forgotten && !supervision.IsID(c.Shard):
		return fmt.Errorf("node %.50q has a bad id or shard id", c.ID)
	case !inRange(MaxEpoch, c.Joined, c.Revision, c.ConfigEpoch) || c.Led < 0 || !inRange(math.MaxUint16, int64(c.Port), int64(c.TLSPort)):
		return fmt.Errorf("node %s has a number out of range", c.ID)
	case len(c.Moves) > MaxMoves || len(c.Conflicts) > MaxConflicts || slices.ContainsFunc(c.Conflicts, badConflict):
		return fmt.Errorf("node %s has too many migrations, or bad conflicts", c.ID)
	}
	return cmp.Or(CheckHost(c.Host), CheckHost(c.Hostname), CheckMoves(c.Moves))
}

func badConflict(c slots.Conflict) bool {
	return len(c.Slots) > MaxConflictRanges || !supervision.IsID(c.Winner) || !supervision.IsID(c.Loser)
}

// CheckMoves returns what is wrong with migrations that were read from outside.
func CheckMoves(moves []slots.Move) error {
	for _, move := range moves {
		if move.Slot < 0 || move.Slot >= slots.Count || !supervision.IsID(move.Shard) {
			return fmt.Errorf("the migration of slot %d has a bad slot or shard id", move.Slot)
		}
	}
	return nil
}
