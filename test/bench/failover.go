package main

import (
	"io"
	"math/rand/v2"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/fleettest/drill"
)

const unitMs = " ms"

func ms(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

var failoverSection = section{
	name:  "failover",
	title: "Failover",
	measurements: []measurement{
		{rows: []row{{"overhead, primary killed", unitMs}}, take: func(t fleettest.T, kind fleettest.Kind) []float64 {
			f := fleettest.Start(t, overRedisNodes(kind))
			return overhead(f, f.Sentinels, f.A.Kill)
		}},
		{rows: []row{{"overhead, primary frozen", unitMs}}, take: func(t fleettest.T, kind fleettest.Kind) []float64 {
			f := fleettest.Start(t, overRedisNodes(kind))
			return overhead(f, f.Sentinels, f.A.Freeze)
		}},
		{rows: []row{{"overhead, primary killed, 5,000 subscribers on the leader", unitMs}}, take: overheadWithSubscribers},
		{rows: []row{{"overhead, primary killed, Picket nodes under quorum durability", unitMs}}, picketOnly: true, take: func(t fleettest.T, _ fleettest.Kind) []float64 {
			f := fleettest.Start(t, durable)
			return overhead(f, f.Sentinels, f.A.Kill)
		}},
		{rows: []row{{"whole outage, primary killed, `down-after` 30 s and `refused-down-after` 100 ms", unitMs}}, picketOnly: true, take: refusedOutage},
	},
}

var durable = fleettest.Options{Leased: true, Durable: true}

func overRedisNodes(sentinels fleettest.Kind) fleettest.Options {
	return fleettest.Options{NodeKind: fleettest.Redis, SentinelKind: sentinels}
}

func outage(f *fleettest.Fleet, ask []*fleettest.Process, fault func()) time.Duration {
	// Without this the fault would always come at the same point of the sentinels' timers.
	time.Sleep(time.Second/2 + rand.N(time.Second))
	return drill.Outage(f, ask, fault)
}

func overhead(f *fleettest.Fleet, ask []*fleettest.Process, fault func()) []float64 {
	return []float64{ms(outage(f, ask, fault) - f.Options.DownAfter)}
}

func refusedOutage(t fleettest.T, kind fleettest.Kind) []float64 {
	o := overRedisNodes(kind)
	o.DownAfter = 30 * time.Second
	o.SentinelConfig = []string{"sentinel refused-down-after-milliseconds " + fleettest.Group + " 100"}
	f := fleettest.Start(t, o)
	return []float64{ms(outage(f, f.Sentinels, f.A.Kill))}
}

// overheadWithSubscribers makes the loaded sentinel the leader and asks no other, so that its load cannot be bypassed.
func overheadWithSubscribers(t fleettest.T, kind fleettest.Kind) []float64 {
	f := fleettest.Start(t, overRedisNodes(kind))
	f.LetOnlyLead(f.Sentinels[0])
	for i := range 5000 {
		conn, deaf := f.Sentinels[0].Conn(), i%10 == 0
		subscribe := []any{"SUBSCRIBE", "+switch-master"}
		if deaf {
			subscribe = []any{"PSUBSCRIBE", "*"}
		}
		_, err := conn.Do(subscribe...)
		fleettest.Check(t, err)
		if !deaf {
			go func() { _, _ = io.Copy(io.Discard, conn) }() // ends with the connection
		}
	}
	return overhead(f, f.Sentinels[:1], f.A.Kill)
}
