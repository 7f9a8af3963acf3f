package discovery

import (
	"context"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

const (
	// askTimeout bounds each dial and reply, and so how long a silent node delays a round.
	askTimeout = time.Second
	maxAsking  = 32
)

// Scout asks nodes for their reports. It keeps the connections of one round for
// the next. The zero value is ready, for one goroutine at a time.
type Scout struct {
	lines map[string]*line
}

// line is the connection to one node, with its last reply.
type line struct {
	conn   *respclient.Conn
	text   string
	report *Report
}

// Ask gives an answer for each node, in the same order. The connections that
// it opens end with ctx at the latest.
func (s *Scout) Ask(ctx context.Context, d respclient.Dialer, nodes []string) []Answer {
	d.Timeout = askTimeout
	lines := make(map[string]*line, len(nodes))
	for _, addr := range nodes {
		if lines[addr] = s.lines[addr]; lines[addr] == nil {
			lines[addr] = &line{}
		}
		delete(s.lines, addr)
	}
	s.HangUp()
	s.lines = lines
	answers := make([]Answer, len(nodes))
	var asking errgroup.Group
	asking.SetLimit(maxAsking)
	for i, addr := range nodes {
		asking.Go(func() error { answers[i] = lines[addr].ask(ctx, d, addr); return nil })
	}
	_ = asking.Wait() // a failure is an Answer
	return answers
}

// HangUp closes the connections, so that the next round logs in afresh.
func (s *Scout) HangUp() {
	for _, l := range s.lines {
		l.close()
	}
}

func (l *line) close() {
	if l.conn != nil {
		l.conn.Close()
		l.conn = nil
	}
}

func (l *line) ask(ctx context.Context, d respclient.Dialer, addr string) Answer {
	reply, err := l.exchange(ctx, d, addr)
	if err != nil {
		defer l.close()
		if respclient.HasCode(err, "ERR") {
			if what := l.identify(); what != "" {
				return Answer{Node: addr, Fault: what, Unfit: true}
			}
		}
		return Answer{Node: addr, Fault: respclient.Explain(err).Text}
	}
	if l.report == nil || reply.Str != l.text { // most rounds bring no change
		l.text = reply.Str
		if l.report, err = ParseReport(addr, l.text); err != nil {
			return Answer{Node: addr, Fault: "its reply to PICKET SHARDS cannot be used: " + err.Error()}
		}
	}
	return Answer{Node: addr, Report: l.report}
}

// exchange dials again at once if the old connection was closed, as a change of role does.
func (l *line) exchange(ctx context.Context, d respclient.Dialer, addr string) (reply resp.Value, err error) {
	if l.conn != nil {
		began := time.Now()
		if reply, err = l.conn.Do("PICKET", "SHARDS"); err == nil || time.Since(began) >= askTimeout {
			return reply, err
		}
		l.close()
	}
	if l.conn, err = d.Connect(ctx, addr); err != nil {
		return reply, err
	}
	return l.conn.Do("PICKET", "SHARDS")
}

// identify says what a server that refuses PICKET SHARDS is instead, if its INFO shows that.
func (l *line) identify() string {
	reply, err := l.conn.Do("INFO")
	switch info := maps.Collect(resp.InfoFields(reply.Str)); {
	case err != nil, info[protocol.FieldShardID] != "":
		return ""
	case info["sentinel_masters"] != "":
		return "is a sentinel: name a node of the cluster"
	case info["cluster_enabled"] == "1":
		return "is a node of a Redis Cluster, which holds its own elections: only a cluster of Picket nodes can be supervised"
	}
	return "is not in cluster mode: supervise it with sentinel monitor, or use a Picket node with cluster-enabled yes"
}
