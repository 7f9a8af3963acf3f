package server

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
)

// space is one of the namespaces that a client can subscribe in.
type space int

const (
	channelSpace space = iota
	patternSpace
	shardSpace
	spaces
)

// prefix is what the space puts before "subscribe" and "message".
func (sp space) prefix() string { return [spaces]string{"", "p", "s"}[sp] }

type audience map[*Conn]struct{}

// hub knows who is subscribed to what.
type hub struct {
	mu        sync.RWMutex
	audiences [spaces]map[string]audience
}

// topics is one connection's subscriptions.
type topics struct {
	names [spaces]map[string]struct{}
	bytes int
}

// count is the number that confirmations in sp report.
func (t *topics) count(sp space) int {
	if sp == shardSpace {
		return len(t.names[shardSpace])
	}
	return len(t.names[channelSpace]) + len(t.names[patternSpace])
}

// Publish queues a message for its subscribers, and returns how many there
// are. It does no I/O, so it may be called under any lock.
func (s *Server) Publish(channel, message []byte) int {
	h := &s.hub
	h.mu.RLock()
	defer h.mu.RUnlock()
	receivers := h.audiences[channelSpace][string(channel)].send(channelSpace, "", channel, message)
	for pattern, listeners := range h.audiences[patternSpace] {
		if glob.Match(pattern, channel) {
			receivers += listeners.send(patternSpace, pattern, channel, message)
		}
	}
	return receivers
}

// PublishShard is Publish for the subscribers of SSUBSCRIBE.
func (s *Server) PublishShard(channel, message []byte) int {
	s.hub.mu.RLock()
	defer s.hub.mu.RUnlock()
	return s.hub.audiences[shardSpace][string(channel)].send(shardSpace, "", channel, message)
}

// EndShardSubscriptions unsubscribes every client from the shard channels that
// have left this server, and tells them so.
func (s *Server) EndShardSubscriptions(left func(channel string) bool) {
	h := &s.hub
	for _, name := range slices.DeleteFunc(h.names(shardSpace), func(name string) bool { return !left(name) }) {
		h.mu.RLock()
		clients := slices.Collect(maps.Keys(h.audiences[shardSpace][name]))
		h.mu.RUnlock()
		for _, c := range clients {
			w := resp.Writer{RESP3: c.SpeaksRESP3()}
			w.Push(3)
			w.Field("sunsubscribe", name)
			w.Int(int64(h.leave(c, shardSpace, name)))
			c.SendPush(w.Buf)
		}
	}
}

var messageWriters = sync.Pool{New: func() any { return new(resp.Writer) }}

func (a audience) send(sp space, pattern string, channel, message []byte) int {
	if len(a) == 0 {
		return 0
	}
	w, _ := messageWriters.Get().(*resp.Writer)
	if sp == patternSpace {
		w.Array(4)
		w.BulkString("pmessage")
		w.BulkString(pattern)
	} else {
		w.Array(3)
		w.BulkString(sp.prefix() + "message")
	}
	w.Bulk(channel)
	w.Bulk(message)
	for c := range a {
		// The two protocols differ only in the first byte.
		if w.Buf[0] = byte(resp.KindArray); c.SpeaksRESP3() {
			w.Buf[0] = byte(resp.KindPush)
		}
		c.SendPush(w.Buf)
	}
	w.Buf = recycle(w.Buf)
	messageWriters.Put(w)
	return len(a)
}

// join subscribes c to all the names, or to none if that would pass a limit.
// It returns the count to confirm after each.
func (h *hub) join(c *Conn, sp space, names []string) (counts []int, refusal string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if refusal := h.checkLimits(c, sp, names); refusal != "" {
		return nil, refusal
	}
	if h.audiences[sp] == nil {
		h.audiences[sp] = map[string]audience{}
	}
	if c.topics.names[sp] == nil {
		c.topics.names[sp] = map[string]struct{}{}
	}
	for _, name := range names {
		if _, ok := c.topics.names[sp][name]; !ok {
			if h.audiences[sp][name] == nil {
				h.audiences[sp][name] = audience{}
			}
			h.audiences[sp][name][c], c.topics.names[sp][name] = struct{}{}, struct{}{}
			c.topics.bytes += len(name) + subscriptionOverhead
			c.subscriptions.Add(1)
		}
		counts = append(counts, c.topics.count(sp))
	}
	return counts, ""
}

func (h *hub) checkLimits(c *Conn, sp space, names []string) (refusal string) {
	bytes, patterns := c.topics.bytes, len(h.audiences[patternSpace])
	for _, name := range names {
		if _, ok := c.topics.names[sp][name]; !ok {
			bytes += len(name) + subscriptionOverhead
		}
		if sp == patternSpace && h.audiences[sp][name] == nil {
			patterns++
		}
		switch {
		case bytes > maxSubscriptionBytes:
			return fmt.Sprintf("ERR too many subscriptions: one connection's may take %d MiB", maxSubscriptionBytes>>20)
		case patterns > maxPatterns:
			return fmt.Sprintf("ERR too many patterns: the server allows %d different ones", maxPatterns)
		case sp == patternSpace && len(name) > maxPatternBytes:
			return fmt.Sprintf("ERR the pattern is longer than %d bytes", maxPatternBytes)
		}
	}
	return ""
}

// leave returns the count to confirm.
func (h *hub) leave(c *Conn, sp space, name string) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, ok := c.topics.names[sp][name]; ok {
		delete(c.topics.names[sp], name)
		if delete(h.audiences[sp][name], c); len(h.audiences[sp][name]) == 0 {
			delete(h.audiences[sp], name)
		}
		c.topics.bytes -= len(name) + subscriptionOverhead
		c.subscriptions.Add(-1)
	}
	return c.topics.count(sp)
}

func (h *hub) leaveAll(c *Conn) {
	for sp := range spaces {
		for _, name := range h.topicsOf(c, sp) {
			h.leave(c, sp, name)
		}
	}
}

func (h *hub) topicsOf(c *Conn, sp space) []string {
	if !c.Subscribed() {
		return nil
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Sorted(maps.Keys(c.topics.names[sp]))
}

func (h *hub) countsOf(c *Conn) (counts [spaces]int) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for sp := range spaces {
		counts[sp] = len(c.topics.names[sp])
	}
	return counts
}

func (h *hub) permits(c *Conn, p *acl.Permissions) bool {
	for sp := range spaces {
		for _, name := range h.topicsOf(c, sp) {
			if !p.AllowsChannel(name, sp == patternSpace) {
				return false
			}
		}
	}
	return true
}

func (h *hub) names(sp space) []string {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Sorted(maps.Keys(h.audiences[sp]))
}

func (h *hub) size(sp space) int {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return len(h.audiences[sp])
}

func (h *hub) subscribers(sp space, name []byte) int {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return len(h.audiences[sp][string(name)])
}
