package queues

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

var (
	switchovers = flag.Int("switchovers", 2, "how many switchovers the workers go through")
	crashes     = flag.Int("crashes", 1, "how many crashes of the primary the workers go through")
)

// Every system works on one fleet at once, both through a proxy and through the sentinels.
func TestWorkersLiveThroughFaults(t *testing.T) {
	for name, o := range map[string]ft.Options{
		"redis":  {NodeKind: ft.Redis},
		"quorum": {Leased: true, Durable: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o.DownAfter = 3 * time.Second // a dozen interpreters are starting beside the nodes
			f := newTrial(t, o)
			lanes := f.startLanes()
			f.playRound(lanes, round{}, func() {}, false)
			total := *switchovers + *crashes
			for i := range total {
				r, fault := round{number: i + 1}, f.switchOver
				if r.crash = (i+1)**crashes/total > i**crashes/total; r.crash { // evenly among the switchovers
					fault = f.crash
				}
				f.playRound(lanes, r, fault, i%3 != 1)
			}
			f.report(lanes)
		})
	}
}

func (f trial) startLanes() (lanes []*lane) {
	add := func(name string, connect func(trial) system, routes ...trial) {
		for _, route := range routes {
			l := &lane{trial: route, system: connect(route), name: name + "-" + route.route(), worker: &worker{}}
			if l.isQueue() {
				l.worker = l.startWorker(l.name)
			}
			if l.isQueue() && f.Options.Durable {
				l.held = l.name + "-held"
			}
			lanes = append(lanes, l)
		}
	}
	_, flags, _ := strings.Cut(ft.Snippet(f.t, guide, "sh", "picket proxy"), "--group "+ft.Group)
	forWorkers, plain := f.through(f.StartProxy(strings.Fields(flags)...)), f.through(f.StartProxy())
	add("rq", rq("Worker"), forWorkers, f)
	add("celery", celery, forWorkers, f)
	add("sidekiq", sidekiq, forWorkers, f)
	add("asynq", asynqTasks, forWorkers, f)
	add("go-redis", goRedis, plain, f)
	add("redis-py", redisPy, plain, f)
	add("node-redis", nodeRedis, plain)
	return lanes
}

// playRound causes a fault while the workers are busy or idle, and requires that all work afterwards.
func (f trial) playRound(lanes []*lane, r round, fault func(), busy bool) {
	ctx, stop := context.WithCancel(context.Background())
	var working sync.WaitGroup
	defer working.Wait()
	defer stop()
	failures := make([]error, len(lanes))
	for i, l := range lanes {
		l.round = r
		l.accepted.Store(0)
		working.Go(func() {
			if busy {
				l.rush(ctx)
			}
			if <-ctx.Done(); !f.t.Failed() {
				failures[i] = l.proveAlive()
			}
		})
	}
	ft.Eventually(f.t, "every lane is under way", func() error {
		if i := slices.IndexFunc(lanes, func(l *lane) bool { return busy && l.accepted.Load() < 3 }); i >= 0 {
			return errors.New(lanes[i].name + " is not")
		}
		return nil
	})
	fault()
	stop()
	working.Wait()
	if err := errors.Join(failures...); err != nil {
		f.t.Fatalf("in %+v: %v", r, err)
	}
}

func (f trial) switchOver() {
	old := f.Converges()
	ft.Eventually(f.t, "a switchover begins", func() error {
		_, err := f.Sentinels[0].Do("SENTINEL", "FAILOVER", f.Name)
		return err
	})
	f.Converges(ft.Except(f.Nodes, old)...)
}

func (f trial) crash() {
	old := f.Converges()
	old.Kill()
	f.Converges(ft.Except(f.Nodes, old)...)
	old.Start()
	f.Converges()
	f.AwaitReady()
}

func (f trial) report(lanes []*lane) {
	for _, l := range lanes {
		if l.held != "" {
			l.heldWorker = l.startWorker(l.held)
		}
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "\texits\taccepted\tlost in switchovers\tlost in crashes\trun twice\tfailed to enqueue\theld, all run\t\n")
	for _, l := range lanes {
		l.settle()
		fmt.Fprint(table, l.judge())
	}
	ft.Check(f.t, table.Flush())
	f.t.Logf("after %d switchovers and %d crashes:\n%s", *switchovers, *crashes, text.String())
}
