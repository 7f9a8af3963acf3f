package group

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	maxPeers = 128
	// baseStagger covers a synced write on a fast disk; the round trip is added.
	baseStagger = 8 * time.Millisecond
)

type peer struct {
	Voter
	// hostname is empty if Addr is an IP.
	hostname     string
	link         wire.PeerLink
	reachable    bool
	wasReachable bool
	// joinedAt is zero for a voter from the state file, or one that has
	// already taken another's place.
	joinedAt   time.Time
	knownAt    time.Time
	downSince  time.Time
	queriedAt  time.Time
	helloAt    time.Time
	needsState bool

	// state is its latest, received at heardAt. For a Redis Sentinel it
	// is made up from hellos and replies.
	state      wire.PeerState
	receivedAt time.Time
	// bound is from the latest state that had its Detail.
	bound wire.Bound
	// echoAt is when we sent the newest state that it has seen.
	echoAt time.Time
}

func (g *Group) peer(id string) *peer {
	for _, p := range g.peers {
		if p.ID == id {
			return p
		}
	}
	return nil
}

func (g *Group) addPeer(v Voter, joinedAt time.Time) *peer {
	p := &peer{Voter: v, joinedAt: joinedAt, knownAt: g.now, needsState: true}
	p.hostname, _ = hostname(v.Addr)
	g.peers = append(g.peers, p)
	slices.SortFunc(g.peers, func(a, b *peer) int { return strings.Compare(a.ID, b.ID) })
	g.out.Save = true
	g.readFleet()
	return p
}

func (g *Group) removePeer(p *peer) {
	g.peers = slices.DeleteFunc(g.peers, func(other *peer) bool { return other == p })
	g.election.Forget(p.ID)
	g.opinions.Record(g.now, p.ID, false)
	g.out.Save = true
	g.readFleet()
}

// addOrMovePeer returns the voter id, which it adds or moves to addr if need be.
func (g *Group) addOrMovePeer(id, addr string) *peer {
	p := g.peer(id)
	// One sentinel may show us several of its addresses; keep one that works.
	if p != nil && (p.Addr == addr || p.reachable) {
		return p
	}
	noRoom := p == nil && len(g.peers) >= maxPeers
	if !wire.ValidAddr(addr) || !wire.IsWord(id) || noRoom {
		return p
	}
	joinedAt := g.now
	if i := slices.IndexFunc(g.peers, func(other *peer) bool { return other != p && other.Addr == addr }); i >= 0 {
		if old := g.peers[i]; p == nil && (!old.reachable || old.link.ID == "") {
			g.emit("+sentinel-invalid-addr", g.describePeer(old))
			g.removePeer(old)
			joinedAt = time.Time{}
		}
	}
	if p == nil {
		p = g.addPeer(Voter{id, addr}, joinedAt)
		g.emit("+sentinel", g.describePeer(p))
		return p
	}
	host, port := wire.SplitAddr(addr)
	g.emit("+sentinel-address-switch", fmt.Sprintf("%s ip %s port %d for %s", g.describe(g.primary), host, port, id))
	p.Addr, p.knownAt = addr, g.now
	p.hostname, _ = hostname(addr)
	g.out.Save = true
	return p
}

// readFleet takes the state of the links to the voters from the world.
func (g *Group) readFleet() {
	f := &g.fleet
	f.Voters, f.Quorum, f.Salt = f.Voters[:0], g.settings.Quorum, g.name
	f.Decides = nil
	if g.voters.Recorded() {
		f.Decides = g.decides
	}
	var slowest time.Duration
	for _, p := range g.peers {
		p.link = g.world.Peer(p.Addr)
		p.reachable = p.link.Reachable && (p.link.ID == p.ID || p.link.ID == "")
		if p.reachable {
			slowest = max(slowest, p.link.RoundTrip)
		}
		f.Voters = append(f.Voters, election.Voter{ID: p.ID, Reachable: p.reachable, Stock: p.link.Stock})
	}
	f.Stagger, f.Crowding = baseStagger+slowest, g.turnDelay()
}

func (g *Group) updatePeerHealth() {
	for _, p := range g.peers {
		if p.reachable && !p.wasReachable {
			p.needsState = true
		}
		p.wasReachable = p.reachable
		down := !p.reachable && g.due(later(p.knownAt, p.link.SilentSince).Add(g.settings.DownAfter))
		g.setDownFlag(&p.downSince, down, "sdown", func() string { return g.describePeer(p) })
	}
}

// replaced finds an absent voter, and a newcomer that arrived after it fell silent.
func (g *Group) replaced() (absent, newcomer *peer) {
	for _, absent := range g.peers {
		if absent.downSince.IsZero() || slices.Contains(g.leaving, g.identityOf(absent)) {
			continue
		}
		lastSign := absent.receivedAt
		if absent.link.ID == absent.ID {
			lastSign = later(lastSign, absent.link.LastOK)
		}
		for _, p := range g.peers {
			sameAddr := p != absent && p.Addr == absent.Addr
			isNewcomer := p.reachable && !p.joinedAt.IsZero()
			tookItsPlace := p.joinedAt.After(lastSign) || sameAddr // two that ran side by side are two voters
			if isNewcomer && tookItsPlace {
				return absent, p
			}
		}
	}
	return nil, nil
}

// forgetReplaced drops one absent voter whose place is taken, once a majority
// has said that it cannot reach it either.
func (g *Group) forgetReplaced() {
	absent, newcomer := g.replaced()
	if absent == nil || !g.due(g.forgotAt.Add(g.settings.DownAfter)) {
		return
	}
	agrees := func(p *peer) bool { return !p.link.Stock && !slices.Contains(p.state.Reaches, absent.ID) }
	if absent.Addr == newcomer.Addr || g.majorityConfirms(agrees) {
		g.forgetPeer(absent)
		newcomer.joinedAt, g.forgotAt = time.Time{}, g.now
	}
}

// forgetPeer drops a sentinel that counts on sight, or not at all. Of a recorded
// voter it only proposes that.
func (g *Group) forgetPeer(p *peer) {
	if identity := g.identityOf(p); g.voters.Includes(identity) {
		g.leaving, g.leavingAt = append(g.leaving, identity), g.now
		return
	}
	g.emit("-sentinel", g.describePeer(p))
	g.removePeer(p)
}
