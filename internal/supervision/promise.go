package supervision

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// Promises keep a healthy group writable without sentinels. A replica that
// echoes a heartbeat promises to report, if it is fenced, that its primary may
// still be writing. A leader waits that out before it promotes another node.

const (
	// MaxLeaseMs bounds a grant and a promise.
	MaxLeaseMs         = math.MaxInt32
	heartbeatsPerLease = 4
)

// Heartbeat asks a replica for a promise, which it gives by echoing it.
type Heartbeat struct {
	Token  int64
	Length time.Duration
}

// String encodes the heartbeat as TOKEN/MS.
func (h Heartbeat) String() string { return fmt.Sprintf("%d/%d", h.Token, h.Length.Milliseconds()) }

// ParseHeartbeat is the inverse of [Heartbeat.String].
func ParseHeartbeat(text string) (Heartbeat, error) {
	tokenText, msText, _ := strings.Cut(text, "/")
	token, tokenErr := strconv.ParseInt(tokenText, 10, 64)
	ms, msErr := strconv.ParseInt(msText, 10, 64)
	if tokenErr != nil || msErr != nil || ms < 0 || ms > MaxLeaseMs {
		return Heartbeat{}, fmt.Errorf("heartbeat %.50q is not TOKEN/MS", text)
	}
	return Heartbeat{token, time.Duration(ms) * time.Millisecond}, nil
}

// SendDueHeartbeat asks the replicas to renew their promises. It returns the
// time until the next heartbeat, or false if none is wanted.
func (n *Node) SendDueHeartbeat(now time.Time) (next time.Duration, wanted bool) {
	length := n.LeaseLength()
	if !n.Supervised || !n.Leading() || length == 0 {
		return 0, false
	}
	period := length / heartbeatsPerLease
	if wait := n.term.heartbeatAt.Add(period).Sub(now); wait > 0 {
		return wait, true
	}
	n.term.heartbeatAt = now
	n.host.AppendHeartbeat(Heartbeat{n.term.lease.Token(now), length})
	return period, true
}

// Promised records a replica's echo of a heartbeat.
func (n *Node) Promised(now time.Time, replica string, h Heartbeat) {
	if n.role == Primary {
		n.term.lease.Promise(now, replica, h.Token, h.Length)
	}
}

// ApplyHeartbeat reports whether a replica may echo a heartbeat. It may only
// if the promise would survive a restart.
func (n *Node) ApplyHeartbeat(now time.Time, h Heartbeat) (promised bool) {
	until, ms := promiseEnd(now, h.Length), h.Length.Milliseconds()
	outlastsAll := until.After(n.promisedUntil)
	longer := ms > n.state.PromiseMs
	safelyShorter := ms < n.state.PromiseMs && outlastsAll // no longer promise is still running
	if longer || safelyShorter {
		if n.save(func(s *State) { s.PromiseMs = ms }) != nil {
			return false
		}
	}
	if outlastsAll {
		n.promisedUntil = until
	}
	return true
}

// PromiseLeft returns how much longer the last primary may write on this node's word.
func (n *Node) PromiseLeft(now time.Time) time.Duration {
	if !n.promisedUntil.After(now) {
		return 0
	}
	return n.promisedUntil.Sub(now)
}

// promiseEnd adds a millisecond for what the heartbeat's length lost in rounding.
func promiseEnd(now time.Time, length time.Duration) time.Time {
	return now.Add(protocol.WithDrift(length) + time.Millisecond)
}
