package api

import (
	"math"
	"net"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

// operations are the subcommands with which an operator acts on groups.
func (a api) operations() []*server.Command {
	return []*server.Command{
		{
			Name: "monitor", Arity: 6, Handler: a.monitor(view.Backend.Monitor),
			Syntax: "group host port quorum", Summary: "Starts to supervise a primary.",
		},
		{
			Name: "monitor-cluster", Arity: 6, Handler: a.monitor(view.Backend.MonitorCluster),
			Syntax: "name host port quorum", Summary: "Starts to supervise every shard of the cluster that the node is in. Picket only.",
		},
		{
			Name: "remove", Arity: 3, Syntax: "group", Summary: "Stops supervising a group, or a cluster.",
			Handler: func(c *server.Conn, args [][]byte) { acknowledge(c, a.backend.Remove(string(args[2]))) },
		},
		{
			Name: "reset", Arity: 3, Handler: a.reset,
			Syntax: "pattern", Summary: "Forgets the replicas and sentinels that do not answer, in the groups that match.",
		},
		{
			Name: "failover", Arity: -3, Handler: a.failover, Syntax: "group [TO host port] [FORCE|COORDINATED]",
			Summary: "Holds an election, and hands the primary's role to a replica that has caught up. FORCE skips both.",
		},
		{
			Name: "simulate-failure", Arity: -3, Handler: a.simulateFailure, Syntax: "HELP | point [point ...]",
			Summary: "Makes the process exit at a point of its next failover, for tests. HELP lists the points.",
		},
	}
}

func isPort(n int64) bool { return 0 < n && n <= math.MaxUint16 }

func (a api) monitor(add func(b view.Backend, name, host string, port, quorum int) error) server.Handler {
	return func(c *server.Conn, args [][]byte) {
		port, portOK := resp.ParseInt(args[4])
		quorum, quorumOK := resp.ParseInt(args[5])
		switch {
		case !quorumOK || quorum > math.MaxInt32:
			c.Error("ERR Invalid quorum")
		case !portOK:
			c.Error("ERR Invalid port")
		case quorum < 1:
			c.Error("ERR Quorum must be 1 or greater.")
		case !isPort(port):
			c.Error("ERR Invalid port number.")
		default:
			acknowledge(c, add(a.backend, string(args[2]), string(args[3]), int(port), int(quorum)))
		}
	}
}

func (a api) reset(c *server.Conn, args [][]byte) {
	// The backend may match on its event loop, which a costly pattern must not hold up.
	matching := map[string]bool{}
	for _, g := range a.backend.Groups() {
		matching[g.Name] = glob.Match(args[2], g.Name) || g.Cluster != "" && glob.Match(args[2], g.Cluster)
	}
	if count, err := a.backend.Reset(func(name string) bool { return matching[name] }); err != nil {
		refuse(c, err)
	} else {
		c.Int(int64(count))
	}
}

func (a api) failover(c *server.Conn, args [][]byte) {
	var to string
	var force, coordinated bool
	for rest := args[3:]; len(rest) > 0; rest = rest[1:] {
		switch {
		case resp.IsWord(rest[0], "force") && !coordinated:
			force = true
		case resp.IsWord(rest[0], "coordinated") && !force: // Valkey's word for what is the default here
			coordinated = true
		case resp.IsWord(rest[0], "to") && len(rest) >= 3 && to == "":
			if port, _ := resp.ParseInt(rest[2]); !isPort(port) {
				c.Error("ERR Invalid port number.")
				return
			}
			to, rest = net.JoinHostPort(string(rest[1]), string(rest[2])), rest[2:]
		default:
			c.Error("ERR Unknown failover option specified")
			return
		}
	}
	acknowledge(c, a.backend.Failover(string(args[2]), to, force))
}

func (a api) simulateFailure(c *server.Conn, args [][]byte) {
	var points []string
	for _, arg := range args[2:] {
		point := strings.ToLower(string(arg))
		switch {
		case point == "help":
			a.backend.SimulateFailure(points) // as in Redis, HELP alone disarms
			c.BulkStrings(view.CrashPoints...)
			return
		case !slices.Contains(view.CrashPoints, point):
			c.Error("ERR Unknown failure simulation specified")
			return
		}
		points = append(points, point)
	}
	a.backend.SimulateFailure(points)
	c.OK()
}
