package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/redis/rueidis"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// awaitInvalidation skips the invalidations of all keys, of which a change can bring several.
func awaitInvalidation(t *testing.T, conn *ft.Conn, key string) {
	t.Helper()
	for {
		push, err := conn.Receive()
		ft.Check(t, err)
		if len(push.Items) != 2 || !push.Items[1].Null {
			equal(t, "the push", push.String(), fmt.Sprintf(`>[$"invalidate" *[$%q]]`, key))
			return
		}
	}
}

// doBesidePushes returns a command's reply, and skips the pushes before it.
func doBesidePushes(t *testing.T, conn *ft.Conn, args ...any) ft.Reply {
	t.Helper()
	reply, err := conn.Do(args...)
	for err == nil && reply.Type == '>' {
		reply, err = conn.Receive()
	}
	ft.Check(t, err)
	return reply
}

func TestProxyTracksKeysAcrossAChangeOfPrimary(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		const flush = `-> >[$"invalidate" _`
		plain, optIn, optOut, broadcast := s.Conn(), s.Conn(), s.Conn(), s.Conn()
		for conn, options := range map[*ft.Conn]string{plain: "", optIn: "OPTIN", optOut: "OPTOUT", broadcast: "BCAST PREFIX {b}cached PREFIX {a}"} {
			// The first MULTI is tried on a link of its own in a cluster, which would count as a client below.
			converse(t, conn, "HELLO 3 -> %[\nMULTI -> +\nDISCARD -> +\nCLIENT TRACKING ON "+options+` -> +"OK"`)
		}
		// No client may hear of the key that is written first.
		tracks := func() {
			doBesidePushes(t, plain, "GET", "{b}cached")
			doBesidePushes(t, optIn, "GET", "{b}ignored")
			for _, command := range [][]any{{"CLIENT", "CACHING", "YES"}, {"MULTI"}, {"PING"}, {"GET", "{b}cached"}, {"EXEC"}} {
				doBesidePushes(t, optIn, command...)
			}
			doBesidePushes(t, optOut, "CLIENT", "CACHING", "NO")
			doBesidePushes(t, optOut, "GET", "{b}ignored")
			doBesidePushes(t, optOut, "GET", "{b}cached")
			ft.Eventually(t, "the idle client is tracked again", func() error { return s.primary().Info().Expect("tracking_clients", 4) })
			s.Must("INCR", "{b}ignored")
			s.Must("INCR", "{b}cached")
			for _, conn := range []*ft.Conn{plain, optIn, optOut, broadcast} {
				awaitInvalidation(t, conn, "{b}cached")
			}
		}
		tracks()
		doBesidePushes(t, broadcast, "GET", "{a}") // in a cluster, of another shard
		s.Must("INCR", "{a}")
		awaitInvalidation(t, broadcast, "{a}")

		s.switchOver()
		for _, conn := range []*ft.Conn{plain, optIn, optOut, broadcast} {
			converse(t, conn, flush)
		}
		tracks()

		doBesidePushes(t, optOut, "CLIENT", "TRACKING", "OFF")
		s.primary().AwaitInfo("tracking_clients", 3)
		s.primary().Kill()
		converse(t, plain, flush)
	})
}

func TestProxyServesRueidisWithItsCache(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.Addr()}})
		ft.Check(t, err)
		defer client.Close()
		isCachedAs := func(want string) {
			t.Helper()
			ft.Eventually(t, "the cache holds "+want, func() error {
				result := client.DoCache(t.Context(), client.B().Get().Key("{b}k").Cache(), time.Hour)
				if got, err := result.ToString(); got != want || !result.IsCacheHit() {
					return fmt.Errorf("got %q (%v), from the cache: %v", got, err, result.IsCacheHit())
				}
				return nil
			})
		}
		for i, value := range []string{"first", "second", "third", "fourth"} {
			if i == 2 {
				s.switchOver()
			}
			s.Must("SET", "{b}k", value)
			isCachedAs(value)
		}
	})
}
