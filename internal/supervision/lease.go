package supervision

import (
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// maxParties bounds the sentinels, and the replicas, that a Lease remembers.
const maxParties = 256

// Lease decides until when a primary may take writes. It stands while a
// majority of the voters vouch for the primary, or while every replica that they
// named promises to report, if it is fenced, that the primary may still be writing.
//
// Both count from a token: a reading of the primary's own clock that the other
// party echoes. A message that was delayed therefore extends nothing, and no
// two clocks are ever compared.
type Lease struct {
	origin    time.Time
	tokenBase int64

	// named holds the grants that name their voters, by identity. counted holds
	// those of fleets whose voters join on sight, by sentinel id.
	named, counted map[string]heldGrant
	voterCount     int
	vouchedUntil   time.Time
	// configEpoch is the highest that a named grant has had; only those of it count.
	configEpoch int64
	// agreed is the newest record of the voters that a whole majority has named.
	agreed protocol.VotersVersion

	// What the last majority said.
	length       time.Duration
	required     []string
	replicaCount int // in place of required, if it counted

	promises map[string]time.Time
	until    time.Time
}

// Grant is one sentinel's word.
type Grant struct {
	Sentinel string
	Token    int64
	Length   time.Duration // 0 vouches for nothing

	// Node, Electorate and Required name the primary, the voters and the replicas.
	Node       string
	Electorate protocol.Voters
	Required   []string
	// Voters and Replicas count them instead, if the group has recorded no voters.
	Voters, Replicas int

	configEpoch int64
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
		named: map[string]heldGrant{}, counted: map[string]heldGrant{}, promises: map[string]time.Time{},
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
	return max(len(live(now, l.named)), len(live(now, l.counted))), l.voterCount/2 + 1
}

// Vouch records a grant.
func (l *Lease) Vouch(now time.Time, g Grant) {
	grants := l.counted
	l.voterCount = max(l.voterCount, g.Voters)
	if g.Electorate.Recorded() {
		// A leader that kept or fenced this node waited for no earlier epoch's grants.
		if g.configEpoch < l.configEpoch {
			return
		}
		if g.configEpoch > l.configEpoch {
			clear(l.named)
		}
		grants, l.configEpoch = l.named, g.configEpoch
	}
	maps.DeleteFunc(grants, func(_ string, held heldGrant) bool { return !held.until.After(now) })
	held, known := grants[g.Sentinel]
	issued, genuine := l.issuedAt(now, g.Token)
	overtaken := g.Token < held.Token
	hasRoom := known || len(grants) < maxParties
	if genuine && g.Length > 0 && !overtaken && hasRoom {
		if g.Token == held.Token { // either may be the later, so the stricter holds
			g.Required = slices.Compact(slices.Sorted(slices.Values(slices.Concat(g.Required, held.Required))))
		}
		grants[g.Sentinel] = heldGrant{g, issued.Add(g.Length)}
	}
	if g.Electorate.Recorded() {
		l.weighNamed(now)
	} else {
		l.weighCounted(now)
	}
	l.updateExpiry()
}

// weighNamed counts the grants under the newest voters that any of them names.
// A majority of older voters includes one that knows of the change, and names it.
func (l *Lease) weighNamed(now time.Time) {
	grants := live(now, l.named)
	var voters protocol.Voters
	for _, held := range grants {
		if held.Electorate.Version().After(voters.Version()) {
			voters = held.Electorate
		}
	}
	if len(l.counted) == 0 || len(live(now, l.counted)) == 0 {
		l.voterCount = max(len(voters.Set), len(voters.Previous), min(l.voterCount, 1))
	}
	// Voters that have left know nothing of the replicas that their successors rely on.
	if !voters.Recorded() || l.agreed.After(voters.Version()) {
		return
	}
	if voters.Majority(func(identity string) bool { return l.named[identity].Electorate.Version() == voters.Version() }) {
		l.agreed = voters.Version()
	}
	for _, shortest := range grants {
		lasts := func(identity string) bool { return !l.named[identity].until.Before(shortest.until) }
		if voters.Majority(lasts) {
			l.vouched(now, shortest.until, grants)
			return
		}
	}
}

// weighCounted takes any sentinel for a voter.
func (l *Lease) weighCounted(now time.Time) {
	grants := live(now, l.counted)
	// A smaller electorate is accepted only from a majority of the larger.
	lower, highest := 0, 0
	for _, held := range grants {
		if held.Voters < l.voterCount {
			lower, highest = lower+1, max(highest, held.Voters)
		}
	}
	if lower > l.voterCount/2 {
		l.voterCount = highest
	}
	if majority := l.voterCount/2 + 1; len(grants) >= majority {
		l.vouched(now, grants[majority-1].until, grants)
	}
}

// vouched takes the word of a majority. A grant is never withdrawn, so the lease
// that it gave stands even if the voters change.
func (l *Lease) vouched(now, until time.Time, grants []heldGrant) {
	if until.After(l.vouchedUntil) {
		l.vouchedUntil = until
	}
	l.length, l.replicaCount, l.required = grants[0].Length, 0, nil
	for _, held := range grants {
		l.length, l.replicaCount = min(l.length, held.Length), max(l.replicaCount, held.Replicas)
		l.required = append(l.required, held.Required...)
	}
	slices.Sort(l.required)
	l.required = slices.Compact(l.required)
	// Only the sentinels can say that a silent replica no longer counts.
	maps.DeleteFunc(l.promises, func(_ string, until time.Time) bool { return !until.After(now) })
}

// Promise records that a replica has echoed a heartbeat.
func (l *Lease) Promise(now time.Time, replica string, token int64, length time.Duration) {
	issued, ok := l.issuedAt(now, token)
	held, known := l.promises[replica]
	hasRoom := known || len(l.promises) < maxParties
	if until := issued.Add(min(length, l.length)); ok && until.After(held) && hasRoom {
		l.promises[replica] = until
		l.updateExpiry()
	}
}

// live returns the grants that have not run out, the longest first.
func live(now time.Time, grants map[string]heldGrant) (running []heldGrant) {
	for _, held := range grants {
		if held.until.After(now) {
			running = append(running, held)
		}
	}
	slices.SortFunc(running, func(a, b heldGrant) int { return b.until.Compare(a.until) })
	return running
}

func (l *Lease) updateExpiry() {
	l.until = l.vouchedUntil
	if promised := l.promisedUntil(); promised.After(l.until) {
		l.until = promised
	}
}

// promisedUntil is when the first of the needed promises ends. A leader fences
// one of the named replicas, so no other may stand in for it.
func (l *Lease) promisedUntil() (until time.Time) {
	needed := l.required
	if l.replicaCount > 0 && len(l.promises) >= l.replicaCount {
		needed = slices.Collect(maps.Keys(l.promises))
	}
	for i, replica := range needed {
		if promised := l.promises[replica]; i == 0 || promised.Before(until) {
			until = promised
		}
	}
	return until
}
