package node

import (
	"errors"
	"fmt"

	"github.com/picket-ha/picket/replstream/internal/cluster"
	"github.com/picket-ha/picket/replstream/internal/command"
)

func (n *Node) clusterRows() (rows []row) {
	for _, sub := range cluster.Subcommands {
		rows = append(rows, row{sub.Name, sub.Arity, sub.Flags, n.inCluster(sub.Run), sub.Syntax, sub.Summary})
	}
	return rows
}

// inCluster adapts a command that needs cluster mode.
func (n *Node) inCluster(run func(*cluster.Cluster, *command.Session, [][]byte) error) command.Handler {
	return func(s *command.Session, args [][]byte) error {
		if n.cluster == nil {
			return command.ErrNoCluster
		}
		return run(n.cluster, s, args)
	}
}

// ownShardOnly adapts an order, which a sentinel of another shard may not give.
func (n *Node) ownShardOnly(run command.Handler) command.Handler {
	return func(s *command.Session, args [][]byte) error {
		if err := n.repl.CheckShard(s); err != nil {
			return err
		}
		return run(s, args)
	}
}

func (n *Node) follow(s *command.Session, args [][]byte) error {
	if n.cluster != nil {
		if err := n.cluster.CheckFollow(string(args[4]), string(args[5])); err != nil {
			return err
		}
	}
	return n.repl.Follow(s, args)
}

func (n *Node) replicaOf(s *command.Session, args [][]byte) error {
	if n.cluster != nil {
		return errors.New("ERR REPLICAOF not allowed in cluster mode.")
	}
	return n.repl.ReplicaOf(s, args)
}

// reconfigured follows a sentinel's order. A cluster node keeps its role in its
// cluster file, and any other in its config.
func (n *Node) reconfigured() {
	if n.cluster != nil {
		n.cluster.Reconfigured()
	} else {
		n.rewriteInBackground()
	}
}

func (c *Config) checkCluster() error {
	if c.Cluster.Enabled && c.Replication.Primary.Host != "" {
		return fmt.Errorf("replicaof %s cannot be used with cluster-enabled yes; remove the line, and use CLUSTER REPLICATE", c.Replication.Primary)
	}
	return c.Cluster.Check(c.Server.TLS.Replication)
}

func (s scrape) cluster(c *cluster.Status) {
	s.flag("cluster_ok", "1 unless unassigned slots make the node refuse commands.", c.OK)
	s.gauge("cluster_slots_assigned", "Slots that belong to a shard.", float64(c.Assigned))
	s.gauge("cluster_slots_owned", "Slots of this node's shard.", float64(c.OwnSlots))
	s.gauge("cluster_slots_moving", "Slots that this node's shard is giving or taking.", float64(c.Moves))
	s.gauge("cluster_nodes", "Known nodes, this one included.", float64(c.Nodes))
	s.gauge("cluster_nodes_unreachable", "Known nodes that do not answer this one.", float64(c.Unreachable))
	const redirects = "Commands sent to another node."
	s.counter("cluster_redirects_total", redirects, c.Moved, "kind", "moved")
	s.counter("cluster_redirects_total", redirects, c.Asked, "kind", "ask")
	s.counter("cluster_conflicts_total", "Double claims that this node's shard has lost.", c.Conflicts)
	s.counter("cluster_messages_dropped_total", "Messages for other nodes that found the queue full.", c.Dropped)
}
