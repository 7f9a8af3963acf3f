package group

import (
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/sentinel/internal/wire"
	"pgregory.net/rapid"
)

// Otherwise every failover of a leased primary would wait for the lease, on top
// of down-after. Below the shortest down-after here, the period stops at a millisecond.
func TestAPaddedLeaseEndsBeforeDownAfter(t *testing.T) {
	const shortest = protocol.PingsPerDownAfter * time.Millisecond
	rapid.Check(t, func(t *rapid.T) {
		settings := Settings{
			Quorum:     1,
			DownAfter:  time.Duration(rapid.Int64Range(int64(shortest), int64(time.Hour)).Draw(t, "down-after")),
			PingPeriod: time.Duration(rapid.Int64Range(0, int64(time.Hour)).Draw(t, "ping-period")),
		}
		now := time.Unix(1e9, 0)
		g := New(now, Options{
			Name: "g", Self: "self", World: emptyWorld{}, Settings: settings,
			Durable: Durable{Config: wire.Config{Primary: first}},
		})
		// A new group assumes that it has just granted a lease.
		if padded := g.leasesEnd(nil).Sub(now); padded <= g.leaseLength() || padded >= settings.DownAfter {
			t.Fatalf("a lease of %v is waited out for %v", g.leaseLength(), padded)
		}
	})
}
