package survey

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
)

// Node is what a data node said of itself. A Fault may have cut that short.
type Node struct {
	Fault              *respclient.Fault
	CertificateExpires time.Time
	Info               Info
	// Config has save and client-output-buffer-limit, if the node would tell.
	Config Info
	// RightsKnown is true if the sentinels' rights could be checked, and Denied
	// lists those that they lack.
	RightsKnown bool
	Denied      []Denial

	readAt time.Time
}

// Denial is an ACL rule that a user lacks, such as "+slaveof".
type Denial struct{ User, Rule string }

// The ACL rules that a failover depends on.
const (
	RuleSlaveOf   = "+slaveof"
	RuleReplicaOf = "+replicaof"
	RuleRewrite   = "+config|rewrite"
	RuleKill      = "+client|kill"
	RulePause     = "+client|pause"
	RuleHello     = "&__sentinel__:hello"
)

// trials are never run, only checked. All the same, those that could do harm
// have arguments that no node would accept.
var trials = map[string][]string{
	RuleSlaveOf:   {"SLAVEOF", "nowhere", "no-port"},
	RuleReplicaOf: {"REPLICAOF", "nowhere", "no-port"},
	RuleRewrite:   {"CONFIG", "REWRITE"},
	RuleKill:      {"CLIENT", "KILL", "ID", "nobody"},
	RulePause:     {"CLIENT", "PAUSE", "never"},
	RuleHello:     {"SUBSCRIBE", "__sentinel__:hello"},
}

func (f *Fleet) inspectNodes(ctx context.Context, c Config) {
	var visits []func()
	for _, g := range f.Groups {
		dialer := c.Nodes(g.Name)
		g.Nodes = map[string]*Node{}
		for _, member := range g.Best().Nodes() {
			n, addr := &Node{}, member.Addr()
			g.Nodes[addr] = n
			visits = append(visits, func() {
				if err := n.inspect(ctx, dialer, addr, c.NodesAsSentinel); err != nil {
					n.Fault = respclient.Explain(err)
				}
			})
		}
	}
	Each(visits, func(visit func()) { visit() })
}

func (n *Node) inspect(ctx context.Context, d respclient.Dialer, addr string, asSentinel bool) error {
	conn, err := Connect(ctx, d, addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	n.CertificateExpires = conn.certificateExpires()
	reply, err := conn.Do("INFO")
	if err != nil {
		return err
	}
	n.Info, n.Config, n.readAt = ParseInfo(reply.Str), Info{}, time.Now()
	for _, name := range []string{"save", "client-output-buffer-limit"} {
		if reply, err = conn.Do("CONFIG", "GET", name); err != nil {
			break
		}
		maps.Copy(n.Config, pairs(reply))
	}
	if err == nil || respclient.IsReply(err) {
		err = n.checkRights(conn, cmp.Or(d.User, "default"), asSentinel)
	}
	if respclient.IsReply(err) {
		return nil // what a node will not tell stays unknown
	}
	return err
}

func (n *Node) checkRights(conn *Conn, self string, asSentinel bool) (err error) {
	user := self
	if !asSentinel {
		clients, err := conn.Do("CLIENT", "LIST", "TYPE", "normal")
		if err != nil && (!respclient.IsReply(err) || self == "default") {
			return err
		}
		user = cmp.Or(sentinelUser(clients.Str), self)
	}
	check := []string{"ACL", "DRYRUN", user}
	if user == self {
		// A transaction checks rights as it queues, for a user who may not run
		// ACL too. This one ends with the connection, unexecuted.
		if _, err := conn.Do("MULTI"); err != nil {
			return err
		}
		check = nil
	}
	for _, rule := range slices.Sorted(maps.Keys(trials)) {
		reply, err := conn.Do(slices.Concat(check, trials[rule])...)
		switch {
		case err == nil && (reply.Str == "OK" || reply.Str == "QUEUED"):
		case err == nil, user == self && strings.HasPrefix(err.Error(), "NOPERM"):
			n.Denied = append(n.Denied, Denial{user, rule})
		case !respclient.IsReply(err), user != self && !strings.Contains(err.Error(), "not found"):
			return err
		} // A renamed command is unknown by this name, and the sentinels may know the other.
	}
	n.RightsKnown = true
	return nil
}

// sentinelUser finds in CLIENT LIST the user that sentinels are logged in as.
func sentinelUser(clients string) string {
	for line := range strings.Lines(clients) {
		if strings.Contains(line, " name=sentinel-") {
			return assignments(strings.TrimSpace(line), " ")["user"]
		}
	}
	return ""
}
