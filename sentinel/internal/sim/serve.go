package sim

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// This file is what a node answers: to clients, to orders and to INFO.

// heldReply is a client's command that has run.
type heldReply struct {
	offset int64
	// saw is the data after it, and due what had been committed before it began.
	saw, due log
	write    bool
}

// writable reports whether the node would run a write now.
func (n *node) writable() bool {
	if n.down || n.upstream != nil {
		return false
	}
	return n.rules == nil || n.rules.Writable(n.clock())
}

func (n *node) serve(write bool) {
	if !n.running() || n.upstream != nil || (write && (!n.writable() || n.w.now < n.pausedUntil)) {
		return
	}
	if n.rules != nil && (n.rules.ReadRefusal() != "" || (write && n.rules.QuorumRefusal() != "")) {
		return
	}
	before := n.offset
	if write {
		n.append(&entry{write: true})
	}
	reply := heldReply{supervision.ConfirmingOffset(before, n.offset), n.log[:len(n.log):len(n.log)], n.w.committed, write}
	if n.rules == nil || !n.rules.HoldsReplies() {
		n.w.replies(n, reply, false)
		return
	}
	n.held = append(n.held, reply)
	n.rules.HoldReply(reply.offset)
}

var errRestarted = errors.New("restarted")

func (n *node) obey(o failover.Order) (err error) {
	if o.RunID != "" && o.RunID != n.runID {
		return errRestarted
	}
	switch {
	case o.Action == failover.Inspect || o.Action == failover.Disconnect:
	case o.Action == failover.Pause:
		n.pausedUntil = n.w.now + o.Pause
	case o.Action == failover.Unpause:
		n.pausedUntil = 0
	case n.rules != nil:
		if err = n.obeyAsPicket(o); err != nil && strings.HasPrefix(err.Error(), "STALE") {
			return fmt.Errorf("%w: %v", failover.ErrStale, err)
		}
	default:
		if o.Action != failover.Fence && o.Action != failover.Follow {
			n.pausedUntil = n.w.now + o.Pause
		}
		n.replicaOf(n.w.node(o.Upstream))
	}
	if err == nil {
		n.w.obeys(n, o)
	}
	return err
}

// replicaOf is REPLICAOF. A nil upstream is NO ONE.
func (n *node) replicaOf(upstream *node) {
	role := supervision.Replica
	if upstream == nil {
		role = supervision.Primary
	}
	switch {
	case n.rules != nil && n.rules.ReplicaOf(n.clock(), role) != nil:
	case upstream != nil:
		n.follow(upstream)
	case n.upstream != nil:
		n.becomePrimary()
	}
}

// info answers with the text that a server would send, through the real parser.
func (n *node) info() *wire.Info {
	text := make([]byte, 0, 1024)
	field := func(name string, value any) {
		text = append(append(text, name...), ':')
		switch v := value.(type) {
		case string:
			text = append(text, v...)
		case int64:
			text = strconv.AppendInt(text, v, 10)
		case bool:
			text = append(text, "01"[count(v)])
		}
		text = append(text, "\r\n"...)
	}
	field("run_id", n.runID)
	field("uptime_in_seconds", int64((n.w.now-n.startedAt)/time.Second))
	field("aof_enabled", n.persistence >= everySecond)
	field("rdb_last_load_keys_loaded", count(!n.startedEmpty))
	if n.upstream == nil {
		field("role", "master")
	} else {
		n.describeLink(field)
	}
	for i, r := range n.replicas() {
		field("slave"+strconv.Itoa(i), "ip="+strings.TrimSuffix(r.addr, ":6379")+",port=6379")
	}
	field("master_replid", n.history.ID)
	field("master_replid2", cmp.Or(n.history.Parent, "0"))
	field("master_repl_offset", n.offset)
	field("second_repl_offset", n.history.Fork+1)
	if n.rules != nil {
		n.rules.EachField(n.clock(), field)
	}
	if keys := n.log.keys(); keys > 0 {
		field("db0", "keys="+strconv.FormatInt(keys, 10))
	}
	info, err := wire.ParseInfo(string(text))
	if err != nil {
		n.w.fail("the INFO of %s does not parse: %v", n, err)
	}
	return info
}

func (n *node) describeLink(field func(string, any)) {
	field("role", "slave")
	field("master_host", strings.TrimSuffix(n.upstream.addr, ":6379"))
	field("master_port", "6379")
	field("master_link_status", [...]string{"down", "up"}[count(n.linked())])
	field("master_sync_in_progress", n.link != nil && !n.link.online)
	if !n.linked() && n.unlinkedAt >= 0 {
		field("master_link_down_since_seconds", int64((n.w.now-n.unlinkedAt)/time.Second))
	}
	offset := n.offset
	if n.noPosition {
		offset = 1
	}
	field("slave_repl_offset", offset)
	field("slave_priority", int64(n.priority))
}

func count(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
