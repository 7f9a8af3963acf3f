package monitor

import "time"

// OpinionLife is how long a peer's "down" counts unless the peer repeats it.
const OpinionLife = 5 * time.Second

// Opinions holds what other sentinels say of one primary. The primary is
// objectively down when the caller's own Watch is down and Count, plus one,
// reaches the quorum. The zero value is ready; replace it when the primary changes.
type Opinions struct {
	expiry map[string]time.Time
}

// Record stores the opinion of the sentinel id.
func (o *Opinions) Record(now time.Time, id string, down bool) {
	if !down {
		delete(o.expiry, id)
		return
	}
	if o.expiry == nil {
		o.expiry = make(map[string]time.Time)
	}
	o.expiry[id] = now.Add(OpinionLife)
}

// SaysDown reports whether id calls the primary down.
func (o *Opinions) SaysDown(now time.Time, id string) bool {
	return now.Before(o.expiry[id])
}

// Count is the number of sentinels that call the primary down.
func (o *Opinions) Count(now time.Time) (count int) {
	for _, expiry := range o.expiry {
		if now.Before(expiry) {
			count++
		}
	}
	return count
}
