package command

// Counters count events since the start or the last ResetStats.
type Counters struct {
	KeyspaceHits, KeyspaceMisses int64
	ExpiredKeys, EvictedKeys     int64
}

// Stats are the engine's figures for INFO and for metrics.
type Stats struct {
	Counters
	// UsedBytes is what the data takes, and what maxmemory limits.
	UsedBytes int64

	BlockedClients  int
	TrackingClients int
	TrackedKeys     int
	TrackedPrefixes int

	// Databases lists those that hold keys.
	Databases []DatabaseStats
}

// DatabaseStats describe one database.
type DatabaseStats struct {
	Number, Keys, Expiring int
	// AverageTTLMs is estimated from a sample of the keys that expire.
	AverageTTLMs int64
}

// Stats returns the present figures.
func (e *Engine) Stats() Stats {
	stats := Stats{
		Counters:        e.counters,
		UsedBytes:       e.keyspace.UsedBytes(),
		BlockedClients:  len(e.blocking.byClient) + e.pause.held,
		TrackingClients: len(e.tracking.trackers),
		TrackedKeys:     len(e.tracking.readers),
		TrackedPrefixes: len(e.tracking.prefixes),
	}
	for number := range e.keyspace.Databases() {
		db := e.keyspace.DB(number)
		if db.Len() == 0 {
			continue
		}
		const samples = 16
		described := DatabaseStats{Number: number, Keys: db.Len(), Expiring: db.Expiring()}
		for i := 0; i < samples && db.Expiring() > 0; i++ {
			entry := db.RandomExpiring()
			described.AverageTTLMs += max(0, entry.Deadline()-e.clock.unixMs) / samples
		}
		stats.Databases = append(stats.Databases, described)
	}
	return stats
}

// ResetStats zeroes the counters.
func (e *Engine) ResetStats() { e.counters = Counters{} }
