package election

import "time"

const (
	basePatience = time.Second
	// baseCampaign leaves room for slow disks. A split shows long before it ends.
	baseCampaign = time.Second
	// stockBackoff is how long a Redis Sentinel that got our vote is left in
	// peace. It sends no sign of progress, and needs about two seconds.
	stockBackoff = 5 * time.Second
)

// Voter is another sentinel of the group.
type Voter struct {
	ID        string
	Reachable bool
	// Stock marks a Redis Sentinel: it votes, but says nothing of its own claims.
	Stock bool
}

// Fleet is the electorate at one moment.
type Fleet struct {
	// Voters are all other known sentinels, reachable or not.
	Voters []Voter
	Quorum int
	// Stagger separates the campaigns of successive sentinels. It should cover
	// one synced write and one message, or votes will split.
	Stagger time.Duration
	// Crowding is added to Stagger between turns, and nowhere else. It is for a
	// sentinel that has many elections to hold at once, and so is slower at each.
	Crowding time.Duration
	// Salt varies the order of campaigning between groups, to spread their
	// leaders. Every voter must use the same.
	Salt string
	// Decides, if set, says whether the sentinels that agree, by id, are a
	// majority. It replaces counting, for an electorate that is recorded. Any two
	// sets that it accepts must share a sentinel.
	Decides func(agrees func(id string) bool) bool
}

// Carries reports whether the caller and the voters that agree are a majority.
func (f Fleet) Carries(self string, agrees func(Voter) bool) bool {
	if f.Decides == nil {
		return f.count(agrees) >= f.Majority()
	}
	return f.Decides(func(id string) bool {
		v := f.voter(id)
		return id == self || (v.ID != "" && agrees(v))
	})
}

// Elects reports whether they are also as many as the quorum.
func (f Fleet) Elects(self string, agrees func(Voter) bool) bool {
	return f.count(agrees) >= f.Quorum && f.Carries(self, agrees)
}

// CanElect reports whether the voters that answer could elect a leader.
func (f Fleet) CanElect(self string) bool { return f.Elects(self, reachable) }

func reachable(v Voter) bool { return v.Reachable }

// count includes the caller.
func (f Fleet) count(agrees func(Voter) bool) int {
	count := 1
	for _, v := range f.Voters {
		if agrees(v) {
			count++
		}
	}
	return count
}

// Majority is more than half of all voters, the caller included. It ignores Decides.
func (f Fleet) Majority() int { return (len(f.Voters)+1)/2 + 1 }

// Needed is the number of votes that elect a leader.
func (f Fleet) Needed() int { return max(f.Majority(), f.Quorum) }

// Reachable counts the voters that answer, the caller included.
func (f Fleet) Reachable() int { return f.count(reachable) }

// Patience is how long voters go on following a silent candidate or leader.
func (f Fleet) Patience() time.Duration { return basePatience + 4*f.Stagger }

func (f Fleet) voter(id string) Voter {
	for _, v := range f.Voters {
		if v.ID == id {
			return v
		}
	}
	return Voter{}
}

// rank is how many sentinels campaign before self.
func (f Fleet) rank(self string) int {
	rank, own := 0, hash(f.Salt, self)
	for _, v := range f.Voters {
		if v.Reachable && !v.Stock && hash(f.Salt, v.ID) < own {
			rank++
		}
	}
	return rank
}

// hash is FNV-1a with a final mix. Sentinels of every release must agree on it.
func hash(salt, id string) uint64 {
	h := uint64(14695981039346656037)
	for _, part := range [...]string{id, salt} {
		for i := range len(part) {
			h = (h ^ uint64(part[i])) * 1099511628211
		}
	}
	h = (h ^ h>>32) * 0x9e3779b97f4a7c15
	return h ^ h>>29
}
