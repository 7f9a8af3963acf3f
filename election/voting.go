package election

import "time"

// Receive takes a message from another sentinel.
func (e *Election) Receive(now time.Time, fleet Fleet, m Message) (out Ready) {
	if m.From == e.self || !e.Observe(m.Vote.Epoch) {
		return out
	}
	voter := fleet.voter(m.From)
	stock := voter.Stock || voter.ID == ""
	if voter.ID != "" {
		if last := e.peers[m.From]; m.AsOf.Before(last.AsOf) {
			m.AsOf = last.AsOf
		}
		e.peers[m.From] = heard{m, now}
	}
	switch {
	case m.Claim == Leader && m.Vote.Epoch > e.settled:
		e.follow(now, fleet, m, &out)
	case m.Claim == Candidate:
		e.consider(now, fleet, m, stock, &out)
	case m.From == e.loyalTo && !stock:
		e.loyalUntil = time.Time{}
		e.reconsider(now, fleet, &out)
	}
	return out
}

// follow stands behind a leader that is at work, even one of a lower epoch
// than our own campaign: finishing its failover beats starting another.
func (e *Election) follow(now time.Time, fleet Fleet, m Message, out *Ready) {
	if e.claim == Leader && e.vote.Epoch > m.Vote.Epoch {
		return
	}
	if now.Before(e.loyalUntil) && e.loyalTo != m.From {
		if other := e.peers[e.loyalTo]; other.Claim == Leader && other.Vote.Epoch > m.Vote.Epoch {
			return
		}
	}
	e.abandon(out)
	e.loyalTo, e.loyalUntil = m.From, now.Add(fleet.Patience())
}

// consider grants the vote that m asks for, if it may.
func (e *Election) consider(now time.Time, fleet Fleet, m Message, stock bool, out *Ready) {
	asked := Vote{m.Vote.Epoch, m.From}
	if e.vote != asked {
		spent := asked.Epoch <= max(e.vote.Epoch, e.settled)
		loyal := now.Before(e.loyalUntil) && e.loyalTo != m.From
		if spent || loyal || e.claim == Leader {
			return
		}
		e.abandon(out)
		e.vote = asked
		out.Voted, out.Changed = true, true
		if stock {
			e.quietUntil, e.quietFor = now.Add(stockQuiet), m.From
		}
	} else if stock || now.Before(e.loyalUntil) && e.loyalTo != m.From {
		return // Redis repeats its request even after it has lost
	}
	e.loyalTo, e.loyalUntil = m.From, now.Add(fleet.Patience())
}

// reconsider votes for the candidate that loyalty had made us refuse.
func (e *Election) reconsider(now time.Time, fleet Fleet, out *Ready) {
	var best heard
	for _, v := range fleet.Voters {
		peer := e.peers[v.ID]
		fresh := now.Sub(peer.at) < fleet.Patience()
		if peer.Claim == Candidate && !v.Stock && fresh && peer.Vote.Epoch > best.Vote.Epoch {
			best = peer
		}
	}
	if best.Claim == Candidate {
		e.consider(now, fleet, best.Message, false, out)
	}
}

func (e *Election) abandon(out *Ready) {
	if e.claim != None {
		out.Lost, out.Changed = true, true
	}
	e.claim, e.turnAt = None, time.Time{}
}
