package node

import (
	"errors"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster"
	"github.com/picket-ha/picket/replstream/internal/command"
)

var errSyntax = errors.New(server.SyntaxError)

// A row describes a command or a subcommand.
type row struct {
	name    string
	arity   int
	flags   server.Flags
	run     command.Handler
	syntax  string
	summary string
}

func (n *Node) registerCommands() {
	const (
		anytime = server.Loading | server.Stale
		admin   = server.Admin | server.NoScript
		order   = admin | anytime | server.NoMulti | command.NeverPaused
	)
	r := n.repl
	for _, c := range []row{
		{"info", -1, anytime, n.info, "[section ...]", "Describes the node."},
		{"role", 1, server.NoScript | anytime | server.Fast, r.Role, "", "Returns the replication role and offset."},
		{"replicaof", 3, admin | server.Stale, n.replicaOf, "host port | NO ONE", "Follows a primary, or becomes one."},
		{"slaveof", 3, admin | server.Stale, n.replicaOf, "host port | NO ONE", "The older name of REPLICAOF."},
		{"replconf", -1, admin | anytime | server.AllowBusy, r.ReplConf, "option value ...", "Passes a replica's settings or offset to its primary."},
		{"psync", -3, admin | server.Stale | server.NoMulti, r.Sync, "replicationid offset", "Starts or resumes the replication stream."},
		{"sync", 1, admin | server.Stale | server.NoMulti, r.Sync, "", "Starts the replication stream with a snapshot."},
		{"wait", 3, server.NoScript, r.Wait, "numreplicas timeout", "Waits until replicas hold the writes so far."},
		{"save", 1, admin | server.NoMulti, n.save, "", "Saves a snapshot and waits for it. Other clients are served meanwhile."},
		{"bgsave", -1, admin, n.saveInBackground, "[SCHEDULE]", "Starts saving a snapshot."},
		{"bgrewriteaof", 1, admin, n.rewriteLog, "", "Starts rewriting the append-only file."},
		{"lastsave", 1, anytime | server.Fast, n.lastSave, "", "Returns when the last snapshot was saved."},
		{"shutdown", -1, admin | anytime | server.NoMulti | server.AllowBusy, n.shutdownCommand, "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", "Saves the data and stops the node."},
	} {
		n.engine.Table().Add(n.describe(c))
	}
	n.addFamily("config", "Reads and changes directives.", []row{
		{"get", -3, admin | anytime, n.configGet, "pattern [pattern ...]", "Returns the directives that match."},
		{"set", -4, admin | anytime, n.configSet, "directive value [directive value ...]", "Changes directives, all or none."},
		{"rewrite", 2, admin | anytime, n.configRewrite, "", "Writes the present config to its file."},
		{"resetstat", 2, admin | anytime, n.configResetStat, "", "Zeroes the counters of INFO."},
	})
	n.addFamily("picket", "Takes a Picket sentinel's orders.", []row{
		{"fence", 4, order, n.ownShardOnly(r.Fence), "epoch step", "Stops the node from taking writes or replicating."},
		{"follow", -6, order, n.ownShardOnly(n.follow), "epoch step host port [history]", "Makes the node a replica."},
		{"promote", -4, order, n.ownShardOnly(r.Promote), "epoch step [HOLD|FORCE|MEMBERS id ...]", "Makes the node a primary."},
		{"lease", 8, order, n.ownShardOnly(r.Lease), "sentinel-id config-epoch voters replicas token ms", "Grants a primary a lease, and returns the token for the next grant."},
		{"grant", 9, order, n.ownShardOnly(r.Grant), "identity node-id voters replicas config-epoch token ms", "Grants a lease that names the voters and the replicas."},
		{"record", 3, order, n.ownShardOnly(r.Record), "record", "Gives the node a copy of its group's record to keep."},
		{"members", -3, order, n.ownShardOnly(r.Members), "epoch [id ...]", "Changes the set of nodes whose majority must hold a write."},
		{"shard", 3, order, r.Shard, "shard-id", "Makes the node refuse this connection's orders unless it is in that shard."},
		{"shards", 2, order, n.inCluster((*cluster.Cluster).Report), "", "Describes the cluster, as JSON."},
		{"gossip", 4, order, n.inCluster((*cluster.Cluster).Gossip), "kind payload", "Carries what cluster nodes tell each other."},
	})
	n.addFamily("cluster", "Describes and changes a cluster.", n.clusterRows())
	n.failPingWhileDiskFails()
}

func (n *Node) describe(c row) *server.Command {
	cmd := &server.Command{Name: c.name, Arity: c.arity, Flags: c.flags, Group: "server", Syntax: c.syntax, Summary: c.summary}
	switch c.name {
	case "info":
		cmd.Categories = acl.Dangerous
	case "role", "lastsave":
		cmd.Categories = acl.Admin | acl.Dangerous
	case "wait":
		cmd.Categories = acl.Connection
	}
	cmd.Handler = n.engine.Handler(func(s *command.Session, args [][]byte) error {
		if c.flags&server.NoMulti != 0 && s.Atomic() {
			return errors.New("ERR only a client can send this command")
		}
		return c.run(s, args)
	})
	return cmd
}

func (n *Node) addFamily(name, summary string, rows []row) {
	family := &server.Command{Name: name, Arity: -2, Group: "server", Summary: summary}
	for _, c := range rows {
		family.Subcommands = append(family.Subcommands, n.describe(c))
	}
	n.engine.Table().Add(family)
}

// failPingWhileDiskFails lets sentinels see, as they do on Redis, a primary that
// can take no write.
func (n *Node) failPingWhileDiskFails() {
	ping := n.engine.Table().Get("ping")
	pong := ping.Handler
	ping.Handler = func(c *server.Conn, args [][]byte) {
		if n.loading {
			c.Error(errLoading.Error())
		} else if refusal := n.disk.Refusal(); refusal != "" {
			c.Error(refusal)
		} else {
			pong(c, args)
		}
	}
}

func (n *Node) save(s *command.Session, _ [][]byte) error {
	outcome, err := n.disk.BeginSave()
	if err != nil {
		return err
	}
	s.Conn.Defer(func() {
		if err := <-outcome; err != nil {
			s.Error("ERR " + err.Error())
		} else {
			s.OK()
		}
	})
	return nil
}

func (n *Node) saveInBackground(s *command.Session, args [][]byte) error {
	// A rewrite never stands in a save's way, so there is nothing to schedule.
	if len(args) > 2 || len(args) == 2 && !resp.IsWord(args[1], "schedule") {
		return errSyntax
	}
	if _, err := n.disk.BeginSave(); err != nil {
		return err
	}
	s.Status("Background saving started")
	return nil
}

func (n *Node) rewriteLog(s *command.Session, _ [][]byte) error {
	if err := n.disk.BeginRewrite(); err != nil {
		return err
	}
	s.Status("Background append only file rewriting started")
	return nil
}

func (n *Node) lastSave(s *command.Session, _ [][]byte) error {
	s.Int(n.disk.Status().SavedAt.Unix())
	return nil
}
