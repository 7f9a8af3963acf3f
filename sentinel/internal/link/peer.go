package link

import (
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/gossip"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	peerPingPeriod = 250 * time.Millisecond
	// peerRedial keeps a busy sender from dialling a dead peer without pause.
	peerRedial     = 20 * time.Millisecond
	maxPackets     = 256
	statesPerBatch = 512
)

// outbox holds at most one message of each kind for each group.
type outbox struct {
	states  map[string]wire.PeerState
	queries map[string]wire.DownQuery
	hellos  map[string]wire.Hello
	packets [][]byte
}

type peer struct {
	all  *Peers
	addr string
	wake chan struct{}
	// These are guarded by all.mu.
	status wire.PeerLink
	outbox outbox
	used   bool

	// These belong to run.
	session *session
	id      string
	stock   bool
}

func (p *peer) run() {
	defer func() { p.session.close() }()
	ticker := time.NewTicker(peerPingPeriod)
	defer ticker.Stop()
	usedAt := time.Now()
	for {
		mail, keep := p.collect(&usedAt)
		if !keep {
			return
		}
		reused, started := p.session != nil, time.Now()
		roundTrip, err := p.exchange(mail)
		if reused && respclient.IsClosed(err) {
			roundTrip, err = p.exchange(mail)
		}
		if p.record(started, roundTrip, err) {
			p.all.events.Changed()
		}
		if err != nil {
			sleep(p.all.ctx, peerRedial)
		}
		select {
		case <-p.all.ctx.Done():
			return
		case <-p.wake:
		case <-ticker.C:
		}
	}
}

func (p *peer) collect(usedAt *time.Time) (mail outbox, keep bool) {
	p.all.mu.Lock()
	defer p.all.mu.Unlock()
	if p.used {
		p.used, *usedAt = false, time.Now()
	} else if time.Since(*usedAt) > unusedFor {
		delete(p.all.links, p.addr)
		return mail, false
	}
	mail, p.outbox = p.outbox, outbox{}
	return mail, true
}

func (p *peer) record(started time.Time, roundTrip time.Duration, err error) (changed bool) {
	p.all.mu.Lock()
	defer p.all.mu.Unlock()
	old, s := p.status, &p.status
	if s.Reachable = err == nil; s.Reachable {
		s.ID, s.Stock, s.LastOK, s.SilentSince, s.Fault = p.id, p.stock, time.Now(), time.Time{}, wire.Fault{}
		// It falls at once and rises slowly, so that one stall does not slow every election.
		if s.RoundTrip == 0 || roundTrip < s.RoundTrip {
			s.RoundTrip = roundTrip
		} else {
			s.RoundTrip += (roundTrip - s.RoundTrip) / 16
		}
	} else {
		s.Fault = describe(err, view.ProblemPeerAuth)
		if s.SilentSince.IsZero() {
			s.SilentSince = started
		}
	}
	return old.Reachable != s.Reachable || old.ID != s.ID || old.Stock != s.Stock || old.Fault.Code != s.Fault.Code
}

// exchange sends mail, or a PING if there is none. What fails is dropped: its senders repeat.
func (p *peer) exchange(mail outbox) (roundTrip time.Duration, err error) {
	defer func() {
		if err != nil {
			p.session.close()
			p.session = nil
		}
	}()
	if login := p.all.login.Load(); !p.session.current(p.all.network, p.addr, login) {
		if err := p.connect(login); err != nil {
			return 0, err
		}
	}
	queried := slices.Sorted(maps.Keys(mail.queries))
	commands := append(p.compose(mail, queried), []any{"PING"})
	sent := time.Now()
	replies, err := p.session.do(commands...)
	if err != nil {
		return 0, err
	}
	roundTrip = time.Since(sent)
	for i, name := range queried {
		if answer, ok := parseDownReply(mail.queries[name], replies[i]); ok {
			p.all.events.DownReply(name, answer)
		}
	}
	return roundTrip, replies[len(replies)-1].Err()
}

// connect also finds out who answers, and whether it is a Picket.
func (p *peer) connect(login *Login) (err error) {
	p.session.close()
	nw := p.all.network
	if p.session, err = nw.open(p.all.ctx, p.addr, login, "cmd"); err != nil {
		return err
	}
	replies, err := p.session.do(p.gossip(gossip.KindHello, nil), []any{"SENTINEL", "MYID"})
	if err != nil {
		return err
	}
	if err := replies[0].Err(); respclient.HasCode(err, "NOAUTH", "DENIED") {
		return err
	}
	p.stock = replies[0].Err() != nil
	if p.id = ""; replies[1].Err() == nil {
		p.id = replies[1].Str
	}
	return nil
}

func (p *peer) gossip(kind string, payload []byte) []any {
	nw := p.all.network
	return []any{"SENTINEL", "GOSSIP", kind, gossip.Sender{ID: nw.ID, Addr: nw.Announce(p.session.localIP())}.String(), payload}
}

// compose puts the queries first, in the order given.
func (p *peer) compose(mail outbox, queried []string) (commands [][]any) {
	for _, name := range queried {
		query := mail.queries[name]
		host, port := wire.SplitAddr(query.Primary)
		if query.Candidate == "" {
			query.Candidate = "*"
		}
		commands = append(commands, []any{"SENTINEL", "IS-MASTER-DOWN-BY-ADDR", host, port, query.Epoch, query.Candidate})
	}
	for _, hello := range mail.hellos {
		hello.Addr = p.all.network.Announce(p.session.localIP())
		commands = append(commands, []any{"PUBLISH", wire.HelloChannel, hello.String()})
	}
	if p.stock {
		return commands
	}
	for states := range slices.Chunk(slices.Collect(maps.Values(mail.states)), statesPerBatch) {
		commands = append(commands, p.gossip(gossip.KindStates, gossip.Batch{States: states}.Encode()))
	}
	for _, packet := range mail.packets {
		commands = append(commands, p.gossip(gossip.KindPacket, packet))
	}
	return commands
}

func parseDownReply(query wire.DownQuery, reply resp.Value) (wire.DownReply, bool) {
	if len(reply.Items) != 3 {
		return wire.DownReply{}, false
	}
	down, leader, epoch := reply.Items[0], reply.Items[1], reply.Items[2]
	answer := wire.DownReply{Query: query, Down: down.Int == 1}
	if leader.Str != "*" && epoch.Int > 0 {
		answer.VoteFor, answer.VoteEpoch = leader.Str, uint64(epoch.Int)
	}
	return answer, down.Kind == resp.KindInt && leader.Kind == resp.KindBulk && epoch.Kind == resp.KindInt
}
