package supervision

import (
	"maps"
	"slices"
	"time"
)

// maxParties bounds the sentinels, and the replicas, that a Lease remembers.
const maxParties = 256

// Lease decides until when a primary may take writes. It stands while a
// majority of the sentinels vouch for the primary, or while every replica
// promises to report, if it is fenced, that the primary may still be writing.
//
// Both count from a token: a reading of the primary's own clock that the other
// party echoes. A message that was delayed therefore extends nothing, and no
// two clocks are ever compared.
type Lease struct {
	origin    time.Time
	tokenBase int64

	grants   map[string]heldGrant
	promises map[string]time.Time
	voters   int
	replicas int
	length   time.Duration
	until    time.Time
}

// Grant is one sentinel's word.
type Grant struct {
	Sentinel string
	Voters   int // how many voters it knows, itself included
	Replicas int // how many replicas it knows
	Token    int64
	Length   time.Duration // 0 vouches for nothing
}

type heldGrant struct {
	Grant
	until time.Time
}

// NewLease returns a Lease that nobody has granted. The random number keeps
// its tokens apart from those of every other Lease.
func NewLease(now time.Time, random uint64) *Lease {
	return &Lease{
		origin: now, tokenBase: int64(random>>2) + 1,
		grants: map[string]heldGrant{}, promises: map[string]time.Time{},
	}
}

// Token returns a positive number that stands for now.
func (l *Lease) Token(now time.Time) int64 { return l.tokenBase + now.Sub(l.origin).Microseconds() }

func (l *Lease) issuedAt(now time.Time, token int64) (time.Time, bool) {
	if token < l.tokenBase || token > l.Token(now) {
		return time.Time{}, false
	}
	return l.origin.Add(time.Duration(token-l.tokenBase) * time.Microsecond), true
}

// Remaining returns how much longer the primary may write.
func (l *Lease) Remaining(now time.Time) time.Duration {
	if !l.until.After(now) {
		return 0
	}
	return l.until.Sub(now)
}

// Length returns the shortest grant of the last majority, which is how long a
// promise should last. It is 0 until a majority has vouched.
func (l *Lease) Length() time.Duration { return l.length }

// Vouching returns how many sentinels vouch now, and how many must.
func (l *Lease) Vouching(now time.Time) (have, need int) {
	return len(l.liveGrants(now)), l.majority()
}

func (l *Lease) majority() int { return l.voters/2 + 1 }

// Vouch records a grant.
func (l *Lease) Vouch(now time.Time, g Grant) {
	maps.DeleteFunc(l.grants, func(_ string, held heldGrant) bool { return !held.until.After(now) })
	l.voters = max(l.voters, g.Voters)
	if issued, ok := l.issuedAt(now, g.Token); ok && g.Length > 0 {
		held, known := l.grants[g.Sentinel]
		hasRoom := known || len(l.grants) < maxParties
		if until := issued.Add(g.Length); until.After(held.until) && hasRoom {
			l.grants[g.Sentinel] = heldGrant{g, until}
		}
	}
	live := l.liveGrants(now)
	l.lowerVoters(live)
	if len(live) >= l.majority() {
		l.length, l.replicas = live[0].Length, 0
		for _, held := range live {
			l.length, l.replicas = min(l.length, held.Length), max(l.replicas, held.Replicas)
		}
		// Only the sentinels can say that a silent replica no longer counts.
		maps.DeleteFunc(l.promises, func(_ string, until time.Time) bool { return !until.After(now) })
	}
	l.updateExpiry(live)
}

// lowerVoters accepts a smaller electorate only from a majority of the larger.
func (l *Lease) lowerVoters(live []heldGrant) {
	count, highest := 0, 0
	for _, held := range live {
		if held.Voters < l.voters {
			count, highest = count+1, max(highest, held.Voters)
		}
	}
	if count >= l.majority() {
		l.voters = highest
	}
}

// Promise records that a replica has echoed a heartbeat.
func (l *Lease) Promise(now time.Time, replica string, token int64, length time.Duration) {
	issued, ok := l.issuedAt(now, token)
	held, known := l.promises[replica]
	hasRoom := known || len(l.promises) < maxParties
	if until := issued.Add(min(length, l.length)); ok && until.After(held) && hasRoom {
		l.promises[replica] = until
		l.updateExpiry(l.liveGrants(now))
	}
}

// liveGrants returns the grants that have not run out, the longest first.
func (l *Lease) liveGrants(now time.Time) (live []heldGrant) {
	for _, held := range l.grants {
		if held.until.After(now) {
			live = append(live, held)
		}
	}
	slices.SortFunc(live, func(a, b heldGrant) int { return b.until.Compare(a.until) })
	return live
}

func (l *Lease) updateExpiry(live []heldGrant) {
	l.until = time.Time{}
	if len(live) >= l.majority() {
		l.until = live[l.majority()-1].until
	}
	if len(l.promises) >= max(1, l.replicas) {
		promised := slices.MinFunc(slices.Collect(maps.Values(l.promises)), time.Time.Compare)
		if promised.After(l.until) {
			l.until = promised
		}
	}
}
