package main

import (
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/picket-ha/picket/internal/fleettest"
)

const unitPerSecond = "/s"

var quorumSection = section{
	name:  "quorum",
	title: "Replicated writes",
	measurements: []measurement{
		{rows: []row{{"SET by 50 writers: quorum durability, or `WAIT 1` after each", unitPerSecond}}, take: replicatedWrites},
	},
}

func replicatedWrites(t fleettest.T, kind fleettest.Kind) []float64 {
	const writers, duration = 50, 1500 * time.Millisecond
	options := durable
	if kind == fleettest.Redis {
		options = overRedisNodes(kind)
	}
	f := fleettest.Start(t, options)

	var written atomic.Int64
	var running errgroup.Group
	start := time.Now()
	for i := range writers {
		conn, commands := f.A.Conn(), [][]any{{"SET", fmt.Sprint("key:", i), value}}
		if kind == fleettest.Redis {
			// Sent with the write, so that Redis pays for no second round trip.
			commands = append(commands, []any{"WAIT", 1, 0})
		}
		running.Go(func() error {
			for ; time.Since(start) < duration; written.Add(1) {
				if err := conn.Batch(commands...); err != nil {
					return err
				}
			}
			return nil
		})
	}
	fleettest.Check(t, running.Wait())
	return []float64{float64(written.Load()) / time.Since(start).Seconds()}
}
