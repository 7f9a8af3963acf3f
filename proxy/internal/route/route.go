// Package route finds out where requests should go: from the sentinels for a
// group, and from the nodes for a cluster. What it learns is an immutable [Map].
package route

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

const (
	// pollPeriod is the safety net under events and refusals.
	pollPeriod = time.Second
	// pollGap is the least time between two questions to one server.
	pollGap = 5 * time.Millisecond
)

// None stands for the index of a node where there is none.
const None = -1

// Map says where requests go.
type Map struct {
	// Nodes holds the addresses in use. The other fields are indexes into it.
	Nodes []string
	// Home is a group's primary. In a cluster it is a primary that answers,
	// which gets the requests that have no key.
	Home int
	// Readers are a group's replicas that are within the lag limit.
	Readers []int
	// Shards holds the first slot of each primary of a cluster, in order.
	Shards []int
	// Layout is a hash of how the slots are divided, whichever nodes serve them.
	Layout uint64
	// Alive holds the addresses of a cluster's nodes, replicas too, that have not failed.
	Alive    []string
	Commands *catalog.Table
	// Problem says why there is no Home, or why a slot has no owner.
	Problem string
	// Outage says that most of a group's nodes are down, if they are.
	Outage string

	owners []int16        // by slot; nil for a group
	names  map[string]int // the addresses by which redirections may name the nodes
}

// Unknown returns the Map of a proxy that has yet to hear from anyone.
func Unknown() *Map {
	return &Map{Home: None, Commands: catalog.Builtin(), Problem: "the proxy has just started"}
}

// Owner returns the primary of a slot in a cluster.
func (m *Map) Owner(slot int) int {
	if m.owners == nil {
		return None
	}
	return int(m.owners[slot])
}

// Find returns the primary that a redirection names.
func (m *Map) Find(addr string) int {
	if node, ok := m.names[addr]; ok {
		return node
	}
	return None
}

// Leads reports whether the node at addr is a primary.
func (m *Map) Leads(addr string) bool {
	node := slices.Index(m.Nodes, addr)
	return node >= 0 && (m.owners != nil || node == m.Home)
}

func (m *Map) equal(other *Map) bool {
	return m.Home == other.Home && m.Commands == other.Commands && m.Problem == other.Problem &&
		m.Outage == other.Outage && slices.Equal(m.Alive, other.Alive) &&
		slices.Equal(m.Nodes, other.Nodes) && slices.Equal(m.owners, other.owners) && maps.Equal(m.names, other.names)
}

// A Source keeps a Map up to date.
type Source interface {
	// Run calls publish with each new Map until ctx ends.
	Run(ctx context.Context, publish func(*Map))
	// Doubt asks for a fresh look, and does not wait for it.
	Doubt()
}

// publisher passes on the Maps that differ from the last.
type publisher struct {
	log     *slog.Logger
	last    *Map
	publish func(*Map)
}

func (p *publisher) offer(m *Map) (changed bool) {
	if m.equal(p.last) {
		return false
	}
	if m.Problem != "" && m.Problem != p.last.Problem {
		p.log.Warn("holding requests", "cause", m.Problem)
	}
	p.last = m
	p.publish(m)
	return true
}

// A bell wakes one goroutine. Rings that come while it is busy count as one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// wait reports whether the bell rang within the limit. It takes at least pollGap.
func (b bell) wait(ctx context.Context, limit time.Duration) (rang bool) {
	time.Sleep(pollGap)
	select {
	case <-b:
		return true
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return false
}

// A contact is a connection for the proxy's own questions, which is made when needed.
type contact struct {
	dialer respclient.Dialer
	addr   string
	// named makes it show in the node's list of clients as a proxy's.
	named bool
	conn  *respclient.Conn
}

// ask tries a new connection if the one that it had turns out to be closed.
func (c *contact) ask(ctx context.Context, args ...string) (resp.Value, error) {
	reused := c.conn != nil
	reply, err := c.try(ctx, args)
	if err != nil && reused && c.conn == nil && !os.IsTimeout(err) {
		reply, err = c.try(ctx, args)
	}
	if err != nil {
		return reply, fmt.Errorf("%s: %w", c.addr, respclient.Explain(err))
	}
	return reply, nil
}

func (c *contact) try(ctx context.Context, args []string) (reply resp.Value, err error) {
	if c.conn == nil {
		if c.conn, err = c.dialer.Connect(ctx, c.addr); err != nil {
			return reply, err
		}
		if c.named {
			reply, err = c.conn.Do("HELLO", "2", "SETNAME", server.ProxyName)
		}
		if err != nil {
			c.close()
			return reply, err
		}
	}
	if reply, err = c.conn.Do(args...); err != nil && reply.Err() == nil {
		c.close()
	}
	return reply, err
}

func (c *contact) commands(ctx context.Context) (*catalog.Table, error) {
	reply, err := c.ask(ctx, "COMMAND")
	if err != nil {
		return nil, err
	}
	table, err := catalog.Parse(reply)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.addr, err)
	}
	return table, nil
}

func (c *contact) close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

// contacts holds the connections to nodes, by address.
type contacts struct {
	dialer respclient.Dialer
	open   map[string]*contact
}

func newContacts(dialer respclient.Dialer) contacts {
	return contacts{dialer: dialer, open: map[string]*contact{}}
}

func (cs contacts) at(addr string) *contact {
	if cs.open[addr] == nil {
		cs.open[addr] = &contact{dialer: cs.dialer, addr: addr, named: true}
	}
	return cs.open[addr]
}

func (cs contacts) keepOnly(addrs ...string) {
	for addr, c := range cs.open {
		if !slices.Contains(addrs, addr) {
			c.close()
			delete(cs.open, addr)
		}
	}
}
