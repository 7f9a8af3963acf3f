package fleettest

import (
	"errors"
	"os"
	"testing"
	"time"
)

// The other tests trust these faults to be real, so they are shown here on Redis.

func TestWritersNoticeLoss(t *testing.T) {
	t.Parallel()
	f := Start(t, Options{NodeKind: Redis, SentinelKind: Redis, Password: "secret", Hostnames: true, TLS: true})
	writers := f.StartWriters(2)
	writers.Stop()
	keys := writers.Acknowledged()
	f.Converges(f.A).Must("DEL", keys[0], keys[7])
	if lost := f.A.Lost(keys); lost != 2 {
		t.Errorf("lost %d writes, want 2", lost)
	}
}

func TestCutIsSilentAndHeals(t *testing.T) {
	t.Parallel()
	lab := NewIsolatedLab(t)
	a, b := lab.NewNode(Redis, "A").Start(), lab.NewNode(Redis, "B").Start()
	a.Host.Cut(b.Host)
	if _, err := a.Connect(b.Host, 200*time.Millisecond); !os.IsTimeout(err) {
		t.Errorf("connecting across the cut: %v, want a timeout", err)
	}
	a.Must("PING")

	gateway := lab.NewHost()
	gateway.Forward(7000, a)
	conn, err := b.Host.Dial(t.Context(), "tcp", gateway.Addr(7000))
	Check(t, err)
	Check(t, conn.Close())

	lab.Heal()
	conn, err = a.Connect(b.Host, Patience)
	Check(t, err)
	Check(t, conn.Close())
}

func TestDivertedConnectionsAreDelayed(t *testing.T) {
	t.Parallel()
	const delay = 50 * time.Millisecond
	lab := NewIsolatedLab(t)
	a, from := lab.NewNode(Redis, "A").Start(), lab.NewHost()
	from.Divert(a, NewProxy(a, Link{Delay: delay}))
	conn, err := a.Connect(from, Patience)
	Check(t, err)
	start := time.Now()
	_, err = conn.Do("PING")
	Check(t, errors.Join(err, conn.Close()))
	if took := time.Since(start); took < 2*delay {
		t.Errorf("a round trip took %v, want at least %v", took, 2*delay)
	}
}
