package cluster

import (
	"errors"
	"math"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// Config holds the directives of this package. Options describes each.
type Config struct {
	Enabled      bool
	File         string
	NodeTimeout  time.Duration
	FullCoverage bool
	ReadsIfDown  bool
	TLS          bool

	Announce     layout.Endpoint
	EndpointType string
}

// The values of cluster-preferred-endpoint-type.
const (
	byIP       = "ip"
	byHostname = "hostname"
	byNothing  = "unknown-endpoint"
)

// Options lists the directives of Config.
var Options = conffile.Table[Config]{
	{
		Name: "cluster-enabled", Default: "no",
		Doc:   "Run in [cluster mode](../concepts/sharding.md).",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Enabled }),
	},
	{
		Name: "cluster-config-file", Args: "PATH", Default: "nodes.conf",
		Doc:   "Where a cluster node keeps its identity, its role and what it knows of the others. The format is Picket's own.",
		Value: conffile.String(func(c *Config) *string { return &c.File }),
	},
	{
		Name: "cluster-node-timeout", Args: "MILLISECONDS", Default: "15000", Mutable: true,
		Doc:   "How long to wait for another node before dialling it again, and how long `CLUSTER MEET` keeps trying; at least a second. It starts no failover.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.NodeTimeout }, time.Millisecond, 0, math.MaxInt64),
	},
	{
		Name: "cluster-require-full-coverage", Default: "yes", Mutable: true,
		Doc:   "Refuse commands on keys while any slot belongs to no shard. A shard that is down never stops the others.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.FullCoverage }),
	},
	{
		Name: "cluster-allow-reads-when-down", Default: "no", Mutable: true,
		Doc:   "Still serve reads while `cluster-require-full-coverage` refuses commands.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.ReadsIfDown }),
	},
	host("cluster-announce-ip", "The address that clients and other nodes are given. It defaults to `replica-announce-ip`, or else to the one that other nodes reach.",
		func(c *Config) *string { return &c.Announce.Host }),
	host("cluster-announce-hostname", "A host name that clients are given along with this node's address.", func(c *Config) *string { return &c.Announce.Hostname }),
	port("cluster-announce-port", "port", func(c *Config) *int { return &c.Announce.Port }),
	port("cluster-announce-tls-port", "tls-port", func(c *Config) *int { return &c.Announce.TLSPort }),
	{
		Name: "cluster-preferred-endpoint-type", Default: byIP, Mutable: true,
		Doc:   "How redirects and `CLUSTER SLOTS` name a node.",
		Value: conffile.Enum(func(c *Config) *string { return &c.EndpointType }, byIP, byHostname, byNothing),
	},
	{
		Name: "tls-cluster", Default: "no", Mutable: true,
		Doc:   "Require TLS between cluster nodes. It needs `tls-replication yes`, which is what turns TLS on.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.TLS }),
	},
}

func host(name, doc string, field func(*Config) *string) conffile.Option[Config] {
	check := func(args []string) error { return layout.CheckHost(args[0]) }
	return conffile.Option[Config]{Name: name, Args: "HOST", Mutable: true, Doc: doc, Value: conffile.String(field).Check(check)}
}

func port(name, inPlaceOf string, field func(*Config) *int) conffile.Option[Config] {
	return conffile.Option[Config]{
		Name: name, Default: "0", Mutable: true, Doc: "The port that clients and other nodes are given in place of `" + inPlaceOf + "`.",
		Value: conffile.Int(field, 0, math.MaxUint16),
	}
}

// Check returns what is wrong with the directives, given that of tls-replication.
func (c Config) Check(dialsTLS bool) error {
	switch {
	case !c.Enabled:
	case c.File == "":
		return errors.New("cluster-config-file is empty; a cluster node needs one")
	case c.TLS && !dialsTLS:
		return errors.New("tls-cluster yes needs tls-replication yes: nodes gossip and replicate through the same port")
	}
	return nil
}

func (c Config) patience() time.Duration { return max(time.Second, c.NodeTimeout) }
