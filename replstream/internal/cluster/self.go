package cluster

import (
	"cmp"
	"net"
	"reflect"
	"slices"
	"time"

	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// This file keeps the node's own card true.

// refresh announces whatever has changed about this node.
func (c *Cluster) refresh() { c.revise(func(*layout.Card) {}) }

// revise is refresh with a further change.
func (c *Cluster) revise(change func(*layout.Card)) {
	card := *c.layout.Self()
	card.Endpoint, card.Primary, card.Moves, card.Conflicts = c.endpoint(), c.Repl.IsPrimary(), nil, nil
	if card.Primary {
		moves := c.ledger.Moves()
		card.Moves, card.Conflicts = moves[:min(len(moves), layout.MaxMoves)], c.recentConflicts(time.Now())
	}
	if change(&card); !reflect.DeepEqual(&card, c.layout.Self()) {
		c.announce(c.layout.Revise(card, stamp()))
		c.rearrange()
	}
}

// Reconfigured takes note of a sentinel's order. Only an order makes a node lead
// in a new epoch: one that merely starts as a primary may have forgotten stepping down.
func (c *Cluster) Reconfigured() {
	c.revise(func(card *layout.Card) {
		if standing := c.Repl.Standing(); standing.Leading {
			card.Led = max(card.Led, standing.Epoch+1)
		}
	})
	c.saveSoon()
	c.takeOver()
}

// takeOver picks up what the last primary, or the last run, left unfinished.
func (c *Cluster) takeOver() {
	if c.leads() {
		c.findStrays()
	}
	c.pursueRecalls()
}

// correctSelf outbids what others still believe of this node or its rank.
func (c *Cluster) correctSelf() {
	if later := c.laterSelf; later != nil {
		c.laterSelf = nil
		c.Log.Info("other nodes remember more of this node than its cluster file does; if this repeats, two nodes run with copies of one file")
		c.revise(func(card *layout.Card) {
			if card.Joined, card.Revision = later.Joined, later.Revision; later.Shard == card.Shard {
				card.Led = max(card.Led, later.Led)
			}
		})
	}
	// After an abandoned failover, the node that led last follows one that had no order.
	if last := c.own.Primary; last != nil && !last.Primary && c.Repl.Standing().Leading && c.Repl.Feeds(last.ID) {
		c.revise(func(card *layout.Card) { card.Led = last.Led })
	}
}

// leads reports whether this node is the one of its shard that clients are sent to.
func (c *Cluster) leads() bool { return c.own.Primary == c.layout.Self() && c.own.Primary.Primary }

// endpoint returns where this node can be reached. The host is empty while that is unknown.
func (c *Cluster) endpoint() layout.Endpoint {
	e, repl := c.cfg.Announce, c.Repl.Config()
	if layout.CheckHost(repl.AnnounceHost) == nil {
		e.Host = cmp.Or(e.Host, repl.AnnounceHost)
	}
	plain, secure := c.Server.Port(), c.Server.TLSPort()
	if c.dialsTLS() {
		secure = cmp.Or(repl.AnnouncePort, secure)
	} else {
		plain = cmp.Or(repl.AnnouncePort, plain)
	}
	if plain == 0 { // as in Redis, cluster-announce-port then stands for the TLS port
		e.Port, e.TLSPort = 0, cmp.Or(e.TLSPort, e.Port)
	}
	e.Port, e.TLSPort = cmp.Or(e.Port, plain), cmp.Or(e.TLSPort, secure)
	if e.Host == "" {
		e.Host = c.listeningHost()
	}
	return e
}

func (c *Cluster) dialsTLS() bool { return c.Server.Config().TLS.Replication }

// listeningHost picks, of the addresses that the node listens on, the one that
// other nodes use.
func (c *Cluster) listeningHost() string {
	var bound []net.IP
	for _, addr := range c.Server.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok {
			bound = append(bound, tcp.IP)
		}
	}
	switch used := net.ParseIP(c.localIP); {
	case slices.ContainsFunc(bound, net.IP.IsUnspecified):
		return cmp.Or(c.localIP, c.layout.Self().Host)
	case slices.ContainsFunc(bound, used.Equal):
		return c.localIP
	}
	return bound[max(0, slices.IndexFunc(bound, net.IP.IsGlobalUnicast))].String()
}

// learnAddress notes this node's end of a connection with another. Loopback
// serves only until there is something better.
func (c *Cluster) learnAddress(local net.Addr) {
	tcp, ok := local.(*net.TCPAddr)
	if known := net.ParseIP(c.localIP); ok && (known == nil || known.IsLoopback() && !tcp.IP.IsLoopback()) {
		c.localIP = tcp.IP.String()
		c.refresh()
	}
}
