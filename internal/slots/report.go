package slots

import "strconv"

// Report is a node's view of its cluster: the reply to PICKET SHARDS, as JSON.
// The JSON names are part of the product.
type Report struct {
	// Self is the id of the node that answered.
	Self string `json:"self"`
	// Shards is sorted by id, and includes those without slots.
	Shards []Shard `json:"shards"`
	// Conflicts are the latest double claims that the node has resolved.
	Conflicts []Conflict `json:"conflicts,omitempty"`
}

// Shard is a primary with its replicas. Its id outlives any of its nodes.
type Shard struct {
	ID    string  `json:"id"`
	Slots []Range `json:"slots"`
	// Moves are the slots that it is giving or taking.
	Moves []Move `json:"moves,omitempty"`
	Nodes []Node `json:"nodes"`
}

// Node is a member of a shard.
type Node struct {
	ID   string `json:"id"`
	Host string `json:"host"`
	Port int    `json:"port"`
	// Primary is true for at most one node of a shard: the one that clients are sent to.
	Primary bool `json:"primary"`
	// Reachable is the opinion of gossip, which decides no failover.
	Reachable bool `json:"reachable"`
}

// Range is the slots from First to Last, both included.
type Range struct {
	First int `json:"first"`
	Last  int `json:"last"`
}

// Len is the number of slots.
func (r Range) Len() int { return r.Last - r.First + 1 }

// String gives the form of CLUSTER NODES: "7" or "0-5460".
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.Itoa(r.First)
	}
	return strconv.Itoa(r.First) + "-" + strconv.Itoa(r.Last)
}

// Move is a migration that is under way.
type Move struct {
	Slot int `json:"slot"`
	// Importing is true at the target and false at the source.
	Importing bool `json:"importing"`
	// Shard is the other end.
	Shard string `json:"shard"`
}

// Conflict is slots that two shards claimed. The higher epoch won.
type Conflict struct {
	Slots  []Range `json:"slots"`
	Winner string  `json:"winner"`
	Loser  string  `json:"loser"`
}
