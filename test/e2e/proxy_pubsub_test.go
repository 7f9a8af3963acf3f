package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestProxyLosesNoMessageInASwitchover(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		var subscribers []*ft.Conn
		for _, script := range []string{"SUBSCRIBE news -> *[", "PSUBSCRIBE * -> *[", "HELLO 3 -> %[\nSUBSCRIBE news -> >["} {
			subscribers = append(subscribers, s.Conn())
			converse(t, subscribers[len(subscribers)-1], script)
		}

		notified := s.Conn()
		converse(t, notified, "SUBSCRIBE __keyevent@0__:expired -> *[")

		var (
			sent       []string
			stopped    atomic.Bool
			publishing sync.WaitGroup
		)
		publisher := s.startProxy().Conn()
		publish := func(text string) {
			if _, err := publisher.Do("PUBLISH", "news", text); err != nil {
				t.Errorf("PUBLISH: %v", err)
				stopped.Store(true)
			}
			sent = append(sent, text)
		}
		publishing.Go(func() {
			for n := 0; !stopped.Load(); n++ {
				publish(fmt.Sprint(n / 3)) // equal messages are still several
				time.Sleep(200 * time.Microsecond)
			}
		})
		stop := func() {
			stopped.Store(true)
			publishing.Wait()
		}
		t.Cleanup(stop)
		switchovers := 4
		if s.sharded {
			switchovers = 1 // Redis Cluster takes back a replica's second election if it comes so soon
		}
		for range switchovers {
			old := s.primary()
			if s.switchOver(); !s.sharded {
				ft.Eventually(t, "the subscribers have moved", func() error {
					return old.Must("PUBSUB", "NUMSUB", "news").Fields().Expect("news", 0)
				})
			}
		}
		stop()
		publish("last")
		if s.sharded { // its node is now a replica, on which nothing expires
			endsInSilence(t, notified)
		}

		for i, conn := range subscribers {
			var heard []string
			// In a cluster, messages that were published on two nodes can cross.
			for len(heard) < len(sent) && (s.sharded || !slices.Contains(heard[max(len(heard)-1, 0):], "last")) {
				message, err := conn.Receive()
				if err != nil {
					t.Fatalf("subscriber %d, after %d of %d messages: %v", i, len(heard), len(sent), err)
				}
				if words := message.Strings(); words[len(words)-2] != "__sentinel__:hello" {
					heard = append(heard, words[len(words)-1])
				}
			}
			if s.sharded {
				slices.Sort(heard)
				slices.Sort(sent)
			}
			if !slices.Equal(heard, sent) {
				t.Errorf("subscriber %d got %d messages, which are not the %d that were published", i, len(heard), len(sent))
			}
		}
	})
}

func TestProxyDisconnectsASubscriberAfterACrash(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		listener, former := s.Conn(), s.Conn()
		converse(t, listener, "SUBSCRIBE news -> *[")
		converse(t, former, "SUBSCRIBE news -> *[\nUNSUBSCRIBE -> *[")
		s.primary().Kill()
		endsInSilence(t, listener)
		converse(t, former, `QUIT -> +"OK"`)
	})
}

func TestProxyDisconnectsASubscriberThatMayHaveMissedMessages(t *testing.T) {
	t.Parallel()
	for name, story := range map[string]func(*ft.Fleet, *ft.PicketProxy){
		"the primary freezes": func(f *ft.Fleet, _ *ft.PicketProxy) { f.A.Freeze() },
		"the user may not publish": func(f *ft.Fleet, _ *ft.PicketProxy) {
			f.B.Must("ACL", "SETUSER", "app", "-publish")
			movePrimary(f, f.B)
		},
		"the old primary needs a full sync": func(f *ft.Fleet, proxy *ft.PicketProxy) {
			proxy.Freeze()
			movePrimary(f, f.B)
			f.A.Must("CONFIG", "SET", "masterauth", "wrong")
			f.B.Must("CLIENT", "KILL", "TYPE", "replica")
			for range 20 {
				f.B.Must("PUBLISH", "news", strings.Repeat("x", 100_000))
			}
			f.A.Must("CONFIG", "SET", "masterauth", "s3cret")
			f.Converges(f.B)
			proxy.Resume()
		},
	} {
		for _, kind := range ft.Kinds {
			run(t, name+", "+string(kind), func(t *testing.T) {
				f := ft.Start(t, ft.Options{NodeKind: kind, Password: "s3cret", NodeConfig: []string{"repl-backlog-size 16kb", "user app on >pw &* +@all"}})
				proxy := f.StartProxy()
				listener := proxy.Conn()
				converse(t, listener, "AUTH app pw -> +\nSUBSCRIBE news -> *[")
				story(f, proxy)
				endsInSilence(t, listener)
			})
		}
	}
}
