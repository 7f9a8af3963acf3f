package api

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/version"
	"github.com/picket-ha/picket/internal/view"
)

// queries are the subcommands that read snapshots, and so never wait.
func (a api) queries() []*server.Command {
	return []*server.Command{
		{
			Name: "get-master-addr-by-name", Arity: 3, Handler: a.primaryAddr,
			Syntax: "group", Summary: "Returns the address of the group's primary.",
		},
		{
			Name: "master", Arity: 3, Syntax: "group", Summary: "Describes the group and its primary.",
			Handler: a.ofGroup(func(c *server.Conn, g *view.Group) { a.records(c).primary(g) }),
		},
		{Name: "masters", Arity: 2, Handler: a.primaries, Summary: "Describes every group and its primary."},
		{Name: "replicas", Arity: 3, Handler: a.ofGroup(a.replicas), Syntax: "group", Summary: "Describes the group's announced replicas."},
		{Name: "sentinels", Arity: 3, Handler: a.ofGroup(a.peers), Syntax: "group", Summary: "Describes the group's other sentinels."},
		{
			Name: "myid", Arity: 2, Summary: "Returns this sentinel's id.",
			Handler: func(c *server.Conn, _ [][]byte) { c.BulkString(a.backend.ID()) },
		},
		{
			Name: "ckquorum", Arity: 3, Handler: a.ofGroup(checkQuorum),
			Syntax: "group", Summary: "Checks that enough sentinels answer to call the primary down and to elect a leader.",
		},
		{
			Name: "info-cache", Arity: -3, Handler: a.infoCache,
			Syntax: "group [group ...]", Summary: "Returns each node's last reply to INFO, with its age.",
		},
		{Name: "pending-scripts", Arity: 2, Handler: a.pendingScripts, Summary: "Lists the scripts that run or wait to."},
		{
			Name: "report", Arity: -2, Handler: a.report,
			Syntax: "[group]", Summary: "Returns all that this sentinel knows, as JSON. Picket only.",
		},
		{
			Name: "history", Arity: -2, Handler: a.history,
			Syntax: "[group]", Summary: "Returns the recorded failovers, oldest first, as JSON. Picket only.",
		},
	}
}

func (a api) primaryAddr(c *server.Conn, args [][]byte) {
	g := a.backend.Group(string(args[2]))
	if g == nil {
		c.NullArray()
		return
	}
	c.Array(2)
	c.BulkString(g.Primary.Host)
	c.BulkInt(int64(g.Primary.Port))
}

func (a api) primaries(c *server.Conn, _ [][]byte) {
	groups, r := a.backend.Groups(), a.records(c)
	c.Array(len(groups))
	for _, g := range groups {
		r.primary(g)
	}
}

func (a api) replicas(c *server.Conn, g *view.Group) {
	start, listed, r := c.Len(), 0, a.records(c)
	for i := range g.Replicas {
		if g.Replicas[i].Announced {
			r.replica(g, &g.Replicas[i])
			listed++
		}
	}
	c.InsertHeader(start, resp.KindArray, listed)
}

func (a api) peers(c *server.Conn, g *view.Group) {
	r := a.records(c)
	c.Array(len(g.Peers))
	for i := range g.Peers {
		r.peer(g, &g.Peers[i])
	}
}

func checkQuorum(c *server.Conn, g *view.Group) {
	usable := 1
	for i := range g.Peers {
		if p := &g.Peers[i]; p.Connected && !p.Down() {
			usable++
		}
	}
	var lacking []string
	if usable < g.Settings.Quorum {
		lacking = append(lacking, "Not enough available Sentinels to reach the specified quorum for this master")
	}
	if usable < g.Majority() {
		lacking = append(lacking, "Not enough available Sentinels to reach the majority and authorize a failover")
	}
	if len(lacking) > 0 {
		c.Errorf("NOQUORUM %d usable Sentinels. %s", usable, strings.Join(lacking, ". "))
	} else {
		c.Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable))
	}
}

func (a api) infoCache(c *server.Conn, args [][]byte) {
	names, now := resp.Strings(args[2:]), time.Now()
	groups := slices.DeleteFunc(slices.Clone(a.backend.Groups()), func(g *view.Group) bool { return !slices.Contains(names, g.Name) })
	c.Array(2 * len(groups))
	for _, g := range groups {
		c.BulkString(g.Name)
		c.Array(1 + len(g.Replicas))
		for _, node := range g.Nodes() {
			c.Array(2)
			c.Int(millisSince(now, node.InfoAt))
			if node.Info == "" {
				c.Null()
			} else {
				c.BulkString(node.Info)
			}
		}
	}
}

func (a api) pendingScripts(c *server.Conn, _ [][]byte) {
	scripts := a.backend.Status().Scripts
	c.Array(len(scripts))
	for _, script := range scripts {
		state, clock := "scheduled", "run-delay"
		if script.Running {
			state, clock = "running", "run-time"
		}
		c.Map(5)
		c.BulkString("argv")
		c.BulkStrings(script.Argv...)
		c.Field("flags", state)
		c.Field("pid", fmt.Sprint(script.PID))
		c.Field(clock, fmt.Sprint(max(script.Time, 0).Milliseconds()))
		c.Field("retry-num", fmt.Sprint(script.Runs))
	}
}

func (a api) report(c *server.Conn, args [][]byte) {
	a.replyJSON(c, args, func(groups []*view.Group, clusters []*view.Cluster) any {
		return view.Report{
			ID: a.backend.ID(), Version: version.Version, Time: time.Now(), Groups: append([]*view.Group{}, groups...), Clusters: clusters,
		}
	})
}

func (a api) history(c *server.Conn, args [][]byte) {
	a.replyJSON(c, args, func(groups []*view.Group, _ []*view.Cluster) any {
		failovers := []view.Failover{}
		for _, g := range groups {
			failovers = append(failovers, g.History...)
		}
		slices.SortStableFunc(failovers, func(x, y view.Failover) int { return x.Started.Compare(y.Started) })
		return failovers
	})
}

// replyJSON answers with what build makes of the group or cluster in args, or of all of them.
func (a api) replyJSON(c *server.Conn, args [][]byte, build func([]*view.Group, []*view.Cluster) any) {
	if len(args) > 3 {
		c.Error(server.SubcommandSyntaxError(args))
		return
	}
	groups, clusters := a.backend.Groups(), a.backend.Clusters()
	if len(args) == 3 {
		name := string(args[2])
		groups = slices.DeleteFunc(slices.Clone(groups), func(g *view.Group) bool { return g.Name != name && (g.Cluster != name || name == "") })
		clusters = slices.DeleteFunc(slices.Clone(clusters), func(c *view.Cluster) bool { return c.Name != name })
		if len(groups)+len(clusters) == 0 {
			refuse(c, view.ErrNoSuchGroup)
			return
		}
	}
	if encoded, err := json.Marshal(build(groups, clusters)); err != nil {
		refuse(c, err)
	} else {
		c.Bulk(encoded)
	}
}
