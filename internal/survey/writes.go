package survey

import (
	"slices"
	"time"
)

// shortestSpan keeps one burst from passing for a rate.
const shortestSpan = 500 * time.Millisecond

// Writes is the traffic of a primary over a span of time.
type Writes struct {
	BytesPerSecond int64 `json:"bytes_per_second"`
	// FullSyncs counts those that the primary began in the span.
	FullSyncs int64 `json:"full_syncs"`
	SpanMs    int64 `json:"span_ms"`
}

// reading is a primary's INFO at one time.
type reading struct {
	at   time.Time
	info Info
}

// measure compares the oldest and the newest INFO of the primary that is at
// hand: each sentinel's copy, the node's own, and those of an earlier survey.
func (g *Group) measure(earlier *Fleet) {
	primary := g.Best().PrimaryAddr()
	for _, v := range g.Views {
		if v.PrimaryAddr() == primary && v.Primary.Info != "" {
			g.readings = append(g.readings, reading{v.Primary.InfoAt, ParseInfo(v.Primary.Info)})
		}
	}
	if n := g.Nodes[primary]; n != nil && n.Info != nil {
		g.readings = append(g.readings, reading{n.readAt, n.Info})
	}
	if len(g.readings) == 0 {
		return
	}
	all := slices.Clone(g.readings)
	if earlier != nil {
		if before := earlier.Group(g.Name); before != nil {
			all = append(all, before.readings...)
		}
	}
	byTime := func(a, b reading) int { return a.at.Compare(b.at) }
	last := slices.MaxFunc(all, byTime)
	first := slices.MinFunc(slices.DeleteFunc(all, func(r reading) bool {
		return r.info["run_id"] != last.info["run_id"] || r.info["master_replid"] != last.info["master_replid"]
	}), byTime)
	if span := last.at.Sub(first.at); span >= shortestSpan {
		growth := func(name string) int64 { return max(last.info.Int(name)-first.info.Int(name), 0) }
		g.Writes = &Writes{
			BytesPerSecond: int64(float64(growth("master_repl_offset")) / span.Seconds()),
			FullSyncs:      growth("sync_full"), SpanMs: span.Milliseconds(),
		}
	}
}
