package command

import (
	"math"
	"math/rand/v2"

	"github.com/picket-ha/picket/replstream/internal/store"
)

// An EvictionPolicy is a value of maxmemory-policy.
type EvictionPolicy string

const (
	noEviction     EvictionPolicy = "noeviction"
	allKeysLRU     EvictionPolicy = "allkeys-lru"
	allKeysLFU     EvictionPolicy = "allkeys-lfu"
	allKeysRandom  EvictionPolicy = "allkeys-random"
	volatileLRU    EvictionPolicy = "volatile-lru"
	volatileLFU    EvictionPolicy = "volatile-lfu"
	volatileRandom EvictionPolicy = "volatile-random"
	volatileTTL    EvictionPolicy = "volatile-ttl"
)

func (p EvictionPolicy) byFrequency() bool { return p == allKeysLFU || p == volatileLFU }

func (p EvictionPolicy) anyKey() bool {
	return p == allKeysLRU || p == allKeysLFU || p == allKeysRandom
}

// A key's usage stamp is the second of its last use or, under an LFU policy,
// the minute of it above a one-byte logarithmic count of uses. Both wrap around.
const (
	initialFrequency = 5 // so that a new key outlives those that went unused
	frequencyBits    = 8
)

func (e *Engine) secondsStamp() uint32 { return uint32(e.clock.unixMs/1000) & store.UsageMask }

func (e *Engine) frequencyStamp(frequency uint32) uint32 {
	return (uint32(e.clock.unixMs/60000)<<frequencyBits | frequency) & store.UsageMask
}

func (e *Engine) idleSeconds(entry *store.Entry) uint32 {
	return (e.secondsStamp() - entry.Usage()) & store.UsageMask
}

// frequency returns the key's count of uses, lowered for the time it has been idle.
func (e *Engine) frequency(entry *store.Entry) uint32 {
	frequency := entry.Usage() & math.MaxUint8
	if period := uint32(e.config.LFUDecayMinutes); period > 0 {
		idleMinutes := (e.frequencyStamp(frequency) - entry.Usage()) & store.UsageMask >> frequencyBits
		frequency -= min(frequency, idleMinutes/period)
	}
	return frequency
}

// stampNewKeys must precede whatever may create keys.
func (e *Engine) stampNewKeys() {
	if e.countsUses {
		e.keyspace.NewUsage = e.frequencyStamp(initialFrequency)
	} else {
		e.keyspace.NewUsage = e.secondsStamp()
	}
}

func (e *Engine) touch(entry *store.Entry) {
	if !e.countsUses {
		if stamp := e.secondsStamp(); stamp != entry.Usage() {
			entry.SetUsage(stamp)
		}
		return
	}
	frequency := e.frequency(entry)
	odds := max(0, int(frequency)-initialFrequency)*e.config.LFULogFactor + 1
	if frequency < math.MaxUint8 && rand.IntN(odds) == 0 {
		frequency++
	}
	entry.SetUsage(e.frequencyStamp(frequency))
}

// restoreUsage applies whichever of the two the policy uses, unless it is negative.
func (e *Engine) restoreUsage(entry *store.Entry, idleSeconds, frequency int64) {
	if e.countsUses && frequency >= 0 {
		entry.SetUsage(e.frequencyStamp(uint32(frequency)))
	} else if !e.countsUses && idleSeconds >= 0 {
		entry.SetUsage(e.secondsStamp() - uint32(min(idleSeconds, store.UsageMask)))
	}
}

type memoryState uint8

const (
	withinLimit memoryState = iota
	stillEvicting
	outOfMemory
)

// evict works towards maxmemory for one turn.
func (e *Engine) evict() memoryState {
	if e.config.MaxMemory == 0 || e.passive {
		return withinLimit
	}
	for range choresPerTurn {
		if e.keyspace.UsedBytes() <= e.config.MaxMemory {
			return withinLimit
		}
		if e.keyspace.Reclaim() {
			continue
		}
		db, victim := e.chooseVictim()
		if !victim.Exists() || !e.mayDelete() {
			return outOfMemory
		}
		e.scratch = victim.Detach(e.scratch[:0])
		e.counters.EvictedKeys++
		e.spoilWatches(db, victim.Key())
		e.discard(db, &victim, evictedEvent, "evicted")
		e.flushEffects()
	}
	return stillEvicting
}

// chooseVictim returns an entry that does not exist if the policy allows none.
func (e *Engine) chooseVictim() (db int, victim store.Entry) {
	policy, samples := e.config.EvictionPolicy, 1
	switch policy {
	case noEviction:
		return 0, victim
	case volatileTTL:
		for number := range e.keyspace.Databases() {
			if next := e.keyspace.DB(number).Soonest(); next.Exists() && (!victim.Exists() || next.Deadline() < victim.Deadline()) {
				db, victim = number, next
			}
		}
		return db, victim
	case allKeysRandom, volatileRandom:
	default:
		// Redis also keeps good candidates between evictions. Sampling more does
		// as well, and holds no references to keys.
		samples = 3 * e.config.EvictionSamples
	}
	eligible, pick := (*store.DB).Expiring, (*store.DB).RandomExpiring
	if policy.anyKey() {
		eligible, pick = (*store.DB).Len, (*store.DB).Random
	}
	total := 0
	for number := range e.keyspace.Databases() {
		total += eligible(e.keyspace.DB(number))
	}
	for ; samples > 0 && total > 0; samples-- {
		number := 0
		for n := rand.IntN(total); n >= eligible(e.keyspace.DB(number)); number++ {
			n -= eligible(e.keyspace.DB(number))
		}
		if next := pick(e.keyspace.DB(number)); !victim.Exists() || e.coldness(&next) > e.coldness(&victim) {
			db, victim = number, next
		}
	}
	return db, victim
}

func (e *Engine) coldness(entry *store.Entry) uint32 {
	if e.countsUses {
		return math.MaxUint8 - e.frequency(entry)
	}
	return e.idleSeconds(entry)
}
