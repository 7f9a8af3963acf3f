package fleettest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
)

// ClusterOptions describe a cluster. The zero value is three shards of one
// Picket node each.
type ClusterOptions struct {
	Kind Kind
	// Replicas is the number in each shard, beside its primary.
	Shards, Replicas int
	Password         string
	// Leased turns on supervised-by-sentinel: no write succeeds without sentinels.
	Leased        bool
	Isolated, TLS bool
	// NodeConfig is further lines for each config file.
	NodeConfig []string
}

// A Cluster is nodes in cluster mode. It has no sentinels.
type Cluster struct {
	*Lab
	Options ClusterOptions
	// Nodes are named n1, n2 and so on.
	Nodes []*Process
	// Shards lists the nodes as Form arranges them, each primary first.
	Shards [][]*Process
}

// StartCluster starts nodes in a new lab and shares the slots evenly among their shards.
func StartCluster(t T, o ClusterOptions) *Cluster {
	t.Helper()
	return NewCluster(t, o).StartNodes().Form()
}

// NewCluster prepares nodes in a new lab, and starts nothing.
func NewCluster(t T, o ClusterOptions) *Cluster {
	t.Helper()
	o.Shards = cmp.Or(o.Shards, 3)
	c := &Cluster{Lab: newLabFor(t, Options{Isolated: o.Isolated, TLS: o.TLS}), Options: o}
	for range o.Shards * (1 + o.Replicas) {
		c.AddNode()
	}
	c.Shards = slices.Collect(slices.Chunk(slices.Clone(c.Nodes), 1+o.Replicas))
	return c
}

// AddNode prepares one more node. Once started, it is a cluster of its own.
func (c *Cluster) AddNode() *Process {
	c.T.Helper()
	o := c.Options
	node := c.NewNode(o.Kind, fmt.Sprint("n", len(c.Nodes)+1), "cluster-enabled yes")
	if node.Kind == Redis {
		node.Configure(fmt.Sprint("cluster-port ", node.Host.FreePort()), "cluster-announce-ip "+node.Host.IP)
	}
	if o.TLS {
		node.Configure("tls-cluster yes")
	}
	if o.Leased {
		node.Configure("supervised-by-sentinel yes")
	}
	if o.Password != "" {
		node.Configure("requirepass "+o.Password, "masterauth "+o.Password)
		node.Login = []any{o.Password}
	}
	c.Nodes = append(c.Nodes, node.Configure(o.NodeConfig...))
	return node
}

// StartNodes starts the nodes, which do not know each other yet.
func (c *Cluster) StartNodes() *Cluster {
	c.T.Helper()
	for _, node := range c.Nodes {
		node.Start()
	}
	return c
}

// Form joins the running nodes as Shards says, and waits until all agree and
// the replicas have caught up.
func (c *Cluster) Form() *Cluster {
	c.T.Helper()
	for i, shard := range c.Shards {
		shard[0].Must("CLUSTER", "ADDSLOTSRANGE", i*slots.Count/len(c.Shards), (i+1)*slots.Count/len(c.Shards)-1)
		shard[0].Must("CLUSTER", "SET-CONFIG-EPOCH", i+1)
	}
	for _, node := range c.Nodes[1:] {
		node.Meet(c.Nodes[0])
	}
	c.AwaitAgreement()
	for _, shard := range c.Shards {
		for _, replica := range shard[1:] {
			replica.Must("CLUSTER", "REPLICATE", shard[0].NodeID())
			replica.AwaitLevel(shard[0])
		}
	}
	c.AwaitAgreement()
	return c
}

// Meet introduces the node to another's cluster.
func (p *Process) Meet(other *Process) {
	p.lab.T.Helper()
	command := []any{"CLUSTER", "MEET", other.Host.IP, other.Port}
	if other.Kind == Redis {
		command = append(command, other.Must("CONFIG", "GET", "cluster-port").Fields()["cluster-port"])
	}
	p.Must(command...)
}

// NodeID returns the id of a node in cluster mode.
func (p *Process) NodeID() string {
	p.lab.T.Helper()
	return p.Must("CLUSTER", "MYID").Text
}

// ShardID returns the id of a Picket node's shard.
func (p *Process) ShardID() string { return p.Info()["picket_shard_id"] }

// ClusterInfo returns the fields of CLUSTER INFO; none, if the node does not answer.
func (p *Process) ClusterInfo() Fields { return p.fields("CLUSTER", "INFO") }

// ShardReport returns a Picket node's reply to PICKET SHARDS.
func (p *Process) ShardReport() (report slots.Report, err error) {
	reply, err := p.Do("PICKET", "SHARDS")
	if err == nil {
		err = json.Unmarshal([]byte(reply.Text), &report)
	}
	return report, err
}

// layout is what all nodes should say alike in CLUSTER NODES: each node's id,
// primary and slots.
func (p *Process) layout() (string, error) {
	reply, err := p.Do("CLUSTER", "NODES")
	var nodes []string
	for line := range strings.Lines(reply.Text) {
		const primaryColumn, firstSlotColumn = 3, 8
		line, _, _ = strings.Cut(line, "[")
		words := strings.Fields(line)
		nodes = append(nodes, fmt.Sprint(words[0], " ", words[primaryColumn], words[firstSlotColumn:]))
	}
	slices.Sort(nodes)
	return strings.Join(nodes, "\n"), err
}

// Agreed returns nil if the nodes that are awake have the same layout, with every slot assigned.
func (c *Cluster) Agreed() error {
	var first string
	for _, node := range Awake(c.Nodes) {
		layout, err := node.layout()
		if err = errors.Join(err, node.ClusterInfo().Expect("cluster_state", "ok")); err != nil {
			return fmt.Errorf("%s: %w", node, err)
		}
		if first = cmp.Or(first, layout); layout != first {
			return fmt.Errorf("%s sees\n%s\nand another node\n%s", node, layout, first)
		}
	}
	return nil
}

// AwaitAgreement waits until Agreed.
func (c *Cluster) AwaitAgreement() {
	c.T.Helper()
	Eventually(c.T, "the cluster's nodes agree", c.Agreed)
}

// Owner returns the primary that the first node which is awake names for a slot, or nil.
func (c *Cluster) Owner(slot int) *Process {
	reply, _ := Awake(c.Nodes)[0].Do("CLUSTER", "SLOTS")
	for _, span := range reply.Items {
		if span.Items[0].Int() <= slot && slot <= span.Items[1].Int() {
			primary := span.Items[2].Items
			return c.At(Fields{"ip": primary[0].Text, "port": primary[1].Text}.Addr())
		}
	}
	return nil
}

// KeyIn returns a key of a slot. The same key in braces is a hash tag for more.
func KeyIn(slot int) string {
	for n := 0; ; n++ {
		if key := "k" + strconv.Itoa(n); slots.Of([]byte(key)) == slot {
			return key
		}
	}
}

// Do runs a command on a node that is awake, and follows MOVED and ASK.
func (c *Cluster) Do(args ...any) (reply Reply, err error) {
	const maxRedirects = 5
	node, asking := Awake(c.Nodes)[0], false
	for range maxRedirects {
		reply, err = node.doAsking(asking, args)
		words := strings.Fields(reply.Text)
		if reply.Type != '-' || len(words) != 3 || c.At(words[2]) == nil {
			break
		}
		node, asking = c.At(words[2]), words[0] == "ASK"
	}
	return reply, err
}

func (p *Process) doAsking(asking bool, args []any) (Reply, error) {
	conn, err := p.Connect(p.lab.Observer, queryTimeout)
	if err != nil {
		return Reply{}, err
	}
	defer conn.Close()
	if asking {
		if _, err := conn.Do("ASKING"); err != nil {
			return Reply{}, err
		}
	}
	return conn.Do(args...)
}

// CLI runs redis-cli --cluster, which is told to ask no questions, and returns
// what it printed. The cluster must be on loopback, without TLS.
func (c *Cluster) CLI(args ...any) (string, error) {
	c.T.Helper()
	argv := []string{"--cluster"}
	for _, arg := range args {
		argv = append(argv, fmt.Sprint(arg))
	}
	if c.Options.Password != "" {
		argv = append(argv, "-a", c.Options.Password, "--no-auth-warning")
	}
	cmd := Command(Need(c.T, "redis-cli"), append(argv, "--cluster-yes")...)
	cmd.Stdin = strings.NewReader(strings.Repeat("yes\n", 4)) // fix asks whatever it was told
	out, err := cmd.CombinedOutput()
	if err != nil {
		const tailBytes = 3000
		err = fmt.Errorf("redis-cli --cluster %v: %w\n%s", args, err, out[max(0, len(out)-tailBytes):])
	}
	return string(out), err
}

// MustCLI is CLI for a command that has to succeed.
func (c *Cluster) MustCLI(args ...any) string {
	c.T.Helper()
	out, err := c.CLI(args...)
	Check(c.T, err)
	return out
}
