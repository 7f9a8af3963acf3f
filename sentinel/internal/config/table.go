package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/server"
)

// Table lists every directive of a sentinel.
var Table = withDataDirectives(slices.Concat(
	conffile.Embed(serverTable, func(c *Config) *server.Config { return &c.Server }),
	conffile.Embed(daemon.Table, func(c *Config) *daemon.Config { return &c.Daemon }),
	conffile.Embed(globalTable, func(c *Config) *Global { return &c.Global }),
	processTable,
	conffile.PerKey(groupTable, conffile.Members[Config, Group]{
		Prefix: "sentinel", Key: "GROUP", YAML: "groups",
		Field:   func(c *Config) *map[string]Group { return &c.Groups },
		Missing: missingGroup,
	}),
))

// serverTable has a sentinel's defaults. A sentinel has no CONFIG SET to change them.
var serverTable = fixed(server.Options.
	With("port", func(o *conffile.Option[server.Config]) { o.Default = "26379" }).
	With("protected-mode", func(o *conffile.Option[server.Config]) { o.Default = "no" }))

func fixed[C any](t conffile.Table[C]) conffile.Table[C] {
	for i := range t {
		t[i].Mutable = false
	}
	return t
}

const idLength = 40

var processTable = conffile.Table[Config]{
	{
		Name: "bind-source-addr", Args: "IP",
		Doc: "The local address of connections to nodes and peers.",
		Value: conffile.String(func(c *Config) *string { return &c.BindSourceAddr }).Check(func(args []string) error {
			if _, err := netip.ParseAddr(args[0]); err != nil && args[0] != "" {
				return errors.New("argument must be an IP address")
			}
			return nil
		}),
	},
	{
		Name: renameCommand, Args: "COMMAND NAME", Secret: true,
		Doc:   "Give one of this sentinel's own commands another name, or remove it with `\"\"`.",
		Value: conffile.Lines(func(c *Config) *[][]string { return &c.CommandRenames }, 2, 2),
	},
	{
		Name: "sentinel deny-scripts-reconfig", Default: "yes",
		Doc:   "Refuse to change a script's path with `SENTINEL SET`.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.DenyScriptsReconfig }),
	},
	{
		Name: "sentinel peer", YAML: "peers", Extension: true,
		Doc:   "Another sentinel to contact directly, without discovering it through a node. One line for each.",
		Value: addrList(func(c *Config) *[]Addr { return &c.Peers }, 1),
	},
	{
		Name: "sentinel state-file", Args: "PATH", Extension: true,
		Doc:   "Where ids, epochs and votes are kept. By default it is the config file's name with `.state` added, in `dir` if the config's folder is read-only.",
		Value: conffile.String(func(c *Config) *string { return &c.StateFile }),
	},
	{
		Name: "sentinel myid", Args: "ID", Learned: true,
		Doc: "This sentinel's id. Written by the sentinel.",
		Value: omitEmpty(conffile.String(func(c *Config) *string { return &c.MyID })).Check(func(args []string) error {
			if len(args[0]) != idLength {
				return fmt.Errorf("an id has %d characters", idLength)
			}
			return nil
		}),
	},
	{
		Name: "sentinel current-epoch", Learned: true,
		Doc:   "The highest epoch seen. Written by the sentinel.",
		Value: epoch(func(c *Config) *uint64 { return &c.CurrentEpoch }),
	},
}

var groupTable = slices.Concat(
	conffile.Table[Group]{{
		Name: "monitor", Early: true,
		Doc:   "Supervise the primary at this address. QUORUM sentinels must agree that it is down. A failover updates the address.",
		Value: monitorValue(false),
	}, {
		Name: "monitor-cluster", Early: true, Extension: true,
		Doc:   "Supervise every shard of the cluster that this node is in, each as a group. The settings given for this name apply to all of them.",
		Value: monitorValue(true),
	}},
	conffile.Embed(settingsTable, func(g *Group) *Settings { return &g.Settings }),
	conffile.Table[Group]{
		{
			Name: "config-epoch", Learned: true,
			Doc:   "The epoch in which the primary was chosen. Written by the sentinel.",
			Value: groupEpoch(func(g *Group) *uint64 { return &g.ConfigEpoch }),
		},
		{
			Name: "leader-epoch", Learned: true,
			Doc:   "The epoch of this sentinel's last vote. Written by the sentinel.",
			Value: groupEpoch(func(g *Group) *uint64 { return &g.LeaderEpoch }),
		},
		{
			Name: "known-replica", Aliases: []string{"known-slave"}, Learned: true,
			Doc:   "A replica of the group. Written by the sentinel.",
			Value: addrList(func(g *Group) *[]Addr { return &g.Replicas }, 0),
		},
		{
			Name: "known-sentinel", Learned: true,
			Doc: "Another voter of the group. Written by the sentinel.",
			Value: conffile.Value[Group]{
				MinArgs: 2, MaxArgs: 3, Usage: "HOST PORT ID", Repeated: true,
				Set: addSentinel,
				Get: func(g *Group) (lines [][]string) {
					for _, s := range g.Sentinels {
						lines = append(lines, append(s.args(), s.ID))
					}
					return lines
				},
			},
		},
	},
)

func missingGroup(c *Config, name string) error {
	const cause = "no such master with that name"
	if len(c.Groups) > 0 {
		if best, near := conffile.Nearest(name, slices.Sorted(maps.Keys(c.Groups))); near {
			return fmt.Errorf("%s: did you mean %q?", cause, best)
		}
	}
	return errors.New(cause + ": give the group a monitor directive")
}

func monitorDirective(cluster bool) string {
	if cluster {
		return "monitor-cluster"
	}
	return "monitor"
}

// monitorValue is the line that introduces a group, or a cluster.
func monitorValue(cluster bool) conffile.Value[Group] {
	return conffile.Value[Group]{
		MinArgs: 3, MaxArgs: 3, Usage: "HOST PORT QUORUM",
		Set: func(g *Group, args []string) error { return setMonitor(g, cluster, args) },
		Get: func(g *Group) [][]string {
			if g.Cluster != cluster {
				return nil
			}
			return [][]string{append(g.Primary.args(), strconv.Itoa(g.Quorum))}
		},
	}
}

func setMonitor(g *Group, cluster bool, args []string) error {
	addr, err := parseAddr(args, 0)
	if err != nil {
		return err
	}
	quorum, err := conffile.ParseInt(args[2], 1, math.MaxInt32)
	if err != nil {
		return errors.New("the quorum must be a number, 1 or greater")
	}
	if g.Quorum != 0 && (addr != g.Primary || int(quorum) != g.Quorum || cluster != g.Cluster) {
		return fmt.Errorf("duplicate master name: an earlier line monitors %s with quorum %d; remove one", g.Primary, g.Quorum)
	}
	g.Primary, g.Quorum, g.Cluster = addr, int(quorum), cluster
	return nil
}

func addSentinel(g *Group, args []string) error {
	addr, err := parseAddr(args, 0)
	if err != nil || len(args) < 3 { // Redis, too, passes over the old form without an id
		return err
	}
	// One id counted twice would distort the majority, so its last address wins.
	others := slices.DeleteFunc(slices.Clone(g.Sentinels), func(s Sentinel) bool { return s.ID == args[2] })
	g.Sentinels = append(others, Sentinel{addr, args[2]})
	return nil
}

func (a Addr) args() []string { return []string{a.Host, strconv.Itoa(a.Port)} }

func parseAddr(args []string, lowestPort int64) (Addr, error) {
	port, err := conffile.ParseInt(args[1], lowestPort, math.MaxUint16)
	if err != nil {
		return Addr{}, errors.New("the port must be a number from 1 to 65535")
	}
	host := strings.TrimSuffix(strings.TrimPrefix(args[0], "["), "]")
	if host == "" {
		return Addr{}, errors.New("the host is empty")
	}
	return Addr{host, int(port)}, nil
}

func addrList[C any](field func(*C) *[]Addr, lowestPort int64) conffile.Value[C] {
	return conffile.Value[C]{
		MinArgs: 2, MaxArgs: 2, Usage: "HOST PORT", Repeated: true,
		Set: func(c *C, args []string) error {
			addr, err := parseAddr(args, lowestPort)
			if err == nil && !slices.Contains(*field(c), addr) {
				*field(c) = append(slices.Clip(*field(c)), addr)
			}
			return err
		},
		Get: func(c *C) (lines [][]string) {
			for _, addr := range *field(c) {
				lines = append(lines, addr.args())
			}
			return lines
		},
	}
}

func epoch[C any](field func(*C) *uint64) conffile.Value[C] {
	parse := func(s string) (uint64, error) {
		n, err := strconv.ParseUint(s, 10, 64)
		if err != nil {
			return 0, errors.New("an epoch is a number, 0 or greater")
		}
		return n, nil
	}
	return conffile.Scalar(field, "EPOCH", parse, func(n uint64) string { return strconv.FormatUint(n, 10) })
}

// groupEpoch makes no line for a cluster, whose shards have epochs of their own.
func groupEpoch(field func(*Group) *uint64) conffile.Value[Group] {
	v := epoch(field)
	get := v.Get
	v.Get = func(g *Group) [][]string {
		if g.Cluster {
			return nil
		}
		return get(g)
	}
	return v
}

// omitEmpty makes empty text no line at all. Redis Sentinel would send an empty
// password, and refuses an empty script or id.
func omitEmpty[C any](v conffile.Value[C]) conffile.Value[C] {
	get := v.Get
	v.Get = func(c *C) [][]string {
		if lines := get(c); lines[0][0] != "" {
			return lines
		}
		return nil
	}
	return v
}
