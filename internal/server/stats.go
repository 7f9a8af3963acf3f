package server

import (
	"bytes"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxErrorCodes bounds the kinds of error counted, since a script can invent them.
const maxErrorCodes = 128

// Stats is a server's figures for INFO and for metrics.
type Stats struct {
	Clients, BlockedClients, PubSubClients int // Clients leaves out replicas
	MaxClients                             int
	MaxOutputBytes                         int64 // the most that one client has not read
	Channels, Patterns, ShardChannels      int

	Connections, RejectedConnections int64
	HandshakeFailures                int64
	OutputLimitDrops                 int64
	Commands, CommandsPerSecond      int64
	InputBytes, OutputBytes          int64
	Errors                           int64
	ErrorsByCode                     map[string]int64
}

// CommandStats is one command's figures. Time is estimated from a sample once
// the command has been called often.
type CommandStats struct {
	Calls, Rejected, Failed int64
	Time                    time.Duration
}

// Stats returns cmd's figures.
func (cmd *Command) Stats() CommandStats {
	s := &cmd.stats
	return CommandStats{Calls: s.calls.Load(), Rejected: s.rejected.Load(), Failed: s.failed.Load(), Time: time.Duration(s.nanos.Load())}
}

type counters struct {
	accepted, rejected, handshakeFailures, outputDrops atomic.Int64
	// Of closed connections. Open ones count their own, so that they share no cache line.
	received, sent    atomic.Int64
	commandsPerSecond atomic.Int64

	mu              sync.Mutex
	errors          int64
	errorsByCode    map[string]int64
	sampledAt       time.Duration
	sampledCommands int64
	// called lists the commands that have run, which are few of the table.
	called []*commandCounters
}

func (n *counters) noteCalled(cmd *commandCounters) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Contains(n.called, cmd) {
		n.called = append(n.called, cmd)
	}
}

func (n *counters) retire(c *Conn) {
	if c.socket != nil {
		n.received.Add(c.socket.received.Load())
		n.sent.Add(c.socket.sent.Load())
	}
}

func (n *counters) countError(reply []byte) {
	const maxCodeBytes = 32
	code := reply[1:]
	code = code[:max(bytes.IndexAny(code, " \r"), 0)]
	if len(code) == 0 || len(code) > maxCodeBytes || bytes.ContainsFunc(code, func(r rune) bool { return r < 'A' || r > 'Z' }) {
		code = []byte("ERR")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.errorsByCode == nil {
		n.errorsByCode = map[string]int64{}
	}
	if n.errors++; len(n.errorsByCode) < maxErrorCodes || n.errorsByCode[string(code)] > 0 {
		n.errorsByCode[string(code)]++
	}
}

func (n *counters) sampleRates(now time.Duration, commands int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.commandsPerSecond.Store(int64(float64(max(commands-n.sampledCommands, 0)) / (now - n.sampledAt).Seconds()))
	n.sampledAt, n.sampledCommands = now, commands
}

func (s *Server) eachCounter(visit func(*commandCounters)) {
	for _, cmd := range s.role.Commands.byName {
		visit(&cmd.stats)
		for _, sub := range cmd.Subcommands {
			visit(&sub.stats)
		}
	}
}

func (s *Server) commandsProcessed() (total int64) {
	s.stats.mu.Lock()
	defer s.stats.mu.Unlock()
	for _, n := range s.stats.called {
		total += n.calls.Load()
	}
	return total
}

// Stats returns the current figures. It visits every client.
func (s *Server) Stats() Stats {
	n := &s.stats
	stats := Stats{
		MaxClients: s.maxClients(),
		Channels:   s.hub.size(channelSpace), Patterns: s.hub.size(patternSpace), ShardChannels: s.hub.size(shardSpace),
		Connections: n.accepted.Load(), RejectedConnections: n.rejected.Load(),
		HandshakeFailures: n.handshakeFailures.Load(), OutputLimitDrops: n.outputDrops.Load(),
		Commands: s.commandsProcessed(), CommandsPerSecond: n.commandsPerSecond.Load(),
	}
	s.mu.Lock()
	stats.InputBytes, stats.OutputBytes = n.received.Load(), n.sent.Load()
	for _, c := range s.conns {
		stats.add(c)
	}
	s.mu.Unlock()
	n.mu.Lock()
	defer n.mu.Unlock()
	stats.Errors, stats.ErrorsByCode = n.errors, maps.Clone(n.errorsByCode)
	return stats
}

func (stats *Stats) add(c *Conn) {
	if c.Kind() != KindReplica {
		stats.Clients++
	}
	if c.Subscribed() {
		stats.PubSubClients++
	}
	if c.blocked.Load() {
		stats.BlockedClients++
	}
	if c.socket != nil {
		stats.InputBytes += c.socket.received.Load()
		stats.OutputBytes += c.socket.sent.Load()
	}
	stats.MaxOutputBytes = max(stats.MaxOutputBytes, c.unreadBytes())
}

// ResetStats is CONFIG RESETSTAT.
func (s *Server) ResetStats() {
	zero := func(counters ...*atomic.Int64) {
		for _, counter := range counters {
			counter.Store(0)
		}
	}
	n := &s.stats
	zero(&n.accepted, &n.rejected, &n.handshakeFailures, &n.outputDrops, &n.received, &n.sent)
	s.eachCounter(func(n *commandCounters) { zero(&n.calls, &n.nanos, &n.rejected, &n.failed) })
	for _, c := range s.allConns() {
		if c.socket != nil {
			zero(&c.socket.received, &c.socket.sent)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.errors, n.errorsByCode = 0, nil
}
