package cluster

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// Clients match on these, so they are Redis's to the letter.
const (
	errUnserved  = "CLUSTERDOWN Hash slot not served"
	errDown      = "CLUSTERDOWN The cluster is down"
	errDownReads = "CLUSTERDOWN The cluster is down and only accepts read commands"
	errSplitKeys = "TRYAGAIN Multiple keys request during rehashing of slot"
)

// Route judges a command whose keys are all in one slot.
func (c *Cluster) Route(q command.Request) command.Verdict {
	owner, leads := c.view.Owner(q.Slot), c.leads()
	move, moving := c.ledger.Move(q.Slot)
	switch {
	case q.Migrate && leads && (moving || owner == c.own || c.keysIn(q.Slot) > 0):
		return command.Verdict{}
	case owner == nil:
		return command.Verdict{Refusal: errUnserved}
	case !c.down() || len(q.Keys) == 0:
	case !c.cfg.ReadsIfDown:
		return command.Verdict{Refusal: errDown}
	case q.Write:
		return command.Verdict{Refusal: errDownReads}
	}
	switch {
	case owner == c.own && leads:
		return c.routeOwn(q, move, moving && !move.Importing)
	case owner == c.own && q.ReadOnly && !q.Write && !c.Repl.IsPrimary() && (!moving || c.missing(q) == 0):
		return command.Verdict{}
	case leads && move.Importing && q.Asking && !c.askedTooLate(q):
		if severalKeys(q.Keys) && c.missing(q) > 0 {
			return command.Verdict{Refusal: errSplitKeys, FromData: true}
		}
		return command.Verdict{}
	case owner == c.own && c.handover != nil:
		return c.handover.verdict(c, q)
	}
	c.counters.moved++
	return command.Verdict{Refusal: c.redirect("MOVED", q, owner)}
}

func (c *Cluster) down() bool { return c.cfg.FullCoverage && c.view.Assigned < slots.Count }

// routeOwn is Route on the primary of the slot's shard.
func (c *Cluster) routeOwn(q command.Request, move slots.Move, leaving bool) command.Verdict {
	if of, recalling := c.ledger.Recall(q.Slot); recalling && !q.Asking && len(q.Keys) > 0 {
		return c.recallVerdict(of)
	}
	if !leaving {
		return command.Verdict{}
	}
	switch c.missing(q) {
	case 0:
		return command.Verdict{}
	case len(q.Keys):
		c.counters.asked++
		return command.Verdict{Refusal: c.redirect("ASK", q, c.view.Shard(move.Shard)), FromData: true}
	}
	return command.Verdict{Refusal: errSplitKeys, FromData: true}
}

func (c *Cluster) missing(q command.Request) (count int) {
	for _, key := range q.Keys {
		if !c.answersFor(q.Slot, key) {
			count++
		}
	}
	return count
}

func severalKeys(keys [][]byte) bool {
	for _, key := range keys {
		if !bytes.Equal(key, keys[0]) {
			return true
		}
	}
	return false
}

func (c *Cluster) redirect(code string, q command.Request, to *layout.Shard) string {
	if to == nil || to.Primary == nil {
		return fmt.Sprintf("CLUSTERDOWN The shard of hash slot %d has no primary", q.Slot)
	}
	// An IPv6 address has no brackets here: clients split at the last colon.
	return fmt.Sprintf("%s %d %s:%d", code, q.Slot, c.preferredHost(to.Primary, q.Conn), to.Primary.PortFor(q.Conn.Secure()))
}

// preferredHost is how a client is to reach a node. Empty means the host that it has reached.
func (c *Cluster) preferredHost(card *layout.Card, client *server.Conn) string {
	switch c.cfg.EndpointType {
	case byHostname:
		return cmp.Or(card.Hostname, "?")
	case byNothing:
		return ""
	}
	return c.hostOf(card, client)
}

// hostOf has an answer even for a node that has met no other, and so does not know its address.
func (c *Cluster) hostOf(card *layout.Card, client *server.Conn) string {
	if tcp, ok := client.LocalAddr().(*net.TCPAddr); ok && card.Host == "" && card == c.layout.Self() {
		return tcp.IP.String()
	}
	return card.Host
}

// handoverWait is ample for a switchover to promote the successor.
const handoverWait = time.Second

// A handover lasts from when this node steps down until a successor reports.
// It holds commands at first, since the two would only redirect to each other.
type handover struct {
	until time.Time
	done  chan struct{} // nil once closed
}

func (c *Cluster) noteHandover() {
	switch vacant := c.own.Primary == c.layout.Self() && !c.own.Primary.Primary; {
	case vacant && c.handover == nil:
		c.handover = &handover{time.Now().Add(handoverWait), make(chan struct{})}
	case !vacant && c.handover != nil:
		c.handover.release()
		c.handover = nil
	}
}

func (c *Cluster) expireHandover(now time.Time) {
	if c.handover != nil && now.After(c.handover.until) {
		c.handover.release()
	}
}

func (h *handover) release() {
	if h.done != nil {
		close(h.done)
		h.done = nil
	}
}

func (h *handover) verdict(c *Cluster, q command.Request) command.Verdict {
	successor := c.followed()
	if successor == nil {
		primary := c.Repl.Standing().Primary
		successor = &layout.Card{Endpoint: layout.Endpoint{Host: primary.Host, Hostname: primary.Host, Port: primary.Port}}
	}
	return command.Verdict{Refusal: c.redirect("MOVED", q, &layout.Shard{Primary: successor}), Wait: h.done}
}
