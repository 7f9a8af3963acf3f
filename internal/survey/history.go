package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

// ErrNoHistory means that no Picket sentinel answered.
var ErrNoHistory = errors.New("Redis Sentinel keeps no history of its failovers; its log has a +switch-master line for each")

// History merges the records of a surveyed fleet's Picket sentinels, oldest first.
func History(ctx context.Context, c Config, f *Fleet) ([]view.Failover, error) {
	var mu sync.Mutex
	merged, failure := map[string]view.Failover{}, ErrNoHistory
	Each(f.Sentinels, func(s *Sentinel) {
		if !s.Picket || s.Fault != nil {
			return
		}
		records, err := HistoryOf(ctx, c.Dialer, s.Addr, c.Group)
		mu.Lock()
		defer mu.Unlock()
		if err == nil {
			failure = nil
		} else if failure != nil {
			failure = Unanswered{{Addr: s.Addr, Fault: respclient.Explain(err)}}
		}
		for _, r := range records {
			// A record reaches the others in stages; the furthest is the truth.
			key := fmt.Sprintf("%d %s %s", r.Epoch, r.Leader, r.Group)
			if known, ok := merged[key]; !ok || known.Outcome == view.OutcomePromoted && len(r.Steps) >= len(known.Steps) {
				merged[key] = r
			}
		}
	})
	history := slices.AppendSeq([]view.Failover{}, maps.Values(merged))
	slices.SortFunc(history, func(a, b view.Failover) int {
		return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Group, b.Group), cmp.Compare(a.Epoch, b.Epoch))
	})
	return history, failure
}

// HistoryOf returns one Picket sentinel's records of a group, or of all if group is empty.
func HistoryOf(ctx context.Context, d respclient.Dialer, addr, group string) (records []view.Failover, err error) {
	conn, err := Connect(ctx, d, addr)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	err = readJSON(conn, "HISTORY", group, &records)
	return records, err
}
