package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

const groupCount = 100

var groupSection = section{
	name:  "groups",
	title: "A hundred groups",
	measurements: []measurement{{take: hundredGroups, rows: []row{
		{"an idle sentinel: CPU", "%"},
		{"an idle sentinel: resident memory", unitMB},
		{"`GET-MASTER-ADDR-BY-NAME`, 50 clients", unitPerSecond},
		{"all primaries killed at once: overhead until all groups take writes", unitMs},
	}}, {inTurns: oneGroupLookups, rows: []row{{"`GET-MASTER-ADDR-BY-NAME` with only one group", unitPerSecond}}}},
}

func lookups(t fleettest.T, sentinel *fleettest.Process, requests string) float64 {
	return redisBenchmark(t, sentinel, "-n", requests, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", groupName(0)).of(t, "SENTINEL")
}

// oneGroupLookups leaves the cores to the sentinel and the client: 200 nodes take a third of them.
func oneGroupLookups(t fleettest.T, kind fleettest.Kind) func(int) float64 {
	f := redisGroups(fleettest.NewLab(t), kind, 1)
	return func(int) float64 { return lookups(t, f.sentinels[0], "20000") }
}

func hundredGroups(t fleettest.T, kind fleettest.Kind) []float64 {
	needProcfs(t)
	f := redisGroups(fleettest.NewLab(t), kind, groupCount)
	cpu, resident := f.idle()
	rate := lookups(t, f.sentinels[0], "100000")
	overhead := f.overhead(func() {
		for _, primary := range f.primaries {
			primary.Signal(syscall.SIGKILL)
		}
	})
	return []float64{100 * cpu, resident, rate, ms(overhead)}
}

// redisGroups starts so many pairs of redis-server, under sentinels of the kind.
func redisGroups(lab *fleettest.Lab, kind fleettest.Kind, count int) *manyGroups {
	var pairs []pair
	var primaries, replicas []*fleettest.Process
	for i := range count {
		primary := lab.NewNode(fleettest.Redis, fmt.Sprint("primary", i)).Start()
		replica := lab.NewNode(fleettest.Redis, fmt.Sprint("replica", i), "replicaof "+primary.HostPort()).Start()
		primaries, replicas = append(primaries, primary), append(replicas, replica)
		pairs = append(pairs, pair{primary.Addr(), replica.Addr()})
	}
	for i, replica := range replicas {
		replica.AwaitLevel(primaries[i])
	}
	f := newManyGroups(lab, kind, pairs, time.Second)
	f.primaries = primaries
	f.start()
	return f
}

// A pair holds the addresses of a group's two nodes.
type pair struct{ primary, replica string }

// manyGroups is three sentinels that watch the same groups.
type manyGroups struct {
	*fleettest.Lab
	pairs     []pair
	downAfter time.Duration
	// period, if set, is the time between INFOs and between hellos.
	period    time.Duration
	sentinels []*fleettest.Process
	// primaries is empty if the nodes are embedded.
	primaries []*fleettest.Process
}

func groupName(i int) string { return fmt.Sprint("group", i) }

func newManyGroups(lab *fleettest.Lab, kind fleettest.Kind, pairs []pair, downAfter time.Duration) *manyGroups {
	var config []string
	for i, p := range pairs {
		host, port, err := net.SplitHostPort(p.primary)
		fleettest.Check(lab.T, err)
		config = append(config,
			fmt.Sprintf("sentinel monitor %s %s %s 2", groupName(i), host, port),
			fmt.Sprintf("sentinel down-after-milliseconds %s %d", groupName(i), downAfter.Milliseconds()),
			fmt.Sprintf("sentinel failover-timeout %s 10000", groupName(i)))
	}
	f := &manyGroups{Lab: lab, pairs: pairs, downAfter: downAfter}
	for _, name := range []string{"s1", "s2", "s3"} {
		f.sentinels = append(f.sentinels, lab.NewSentinel(kind, name, config...))
	}
	return f
}

// start records no events: the sentinels would spend on that what is being measured.
// They start in turn, since all the nodes share a machine, and take thousands of connections from each.
func (f *manyGroups) start() {
	for peers, s := range f.sentinels {
		if s.Launch(); f.period > 0 {
			fleettest.Eventually(f.T, s.String()+" takes its periods", func() error {
				_, err := s.Do("SENTINEL", "DEBUG", "info-period", f.period.Milliseconds(), "publish-period", f.period.Milliseconds())
				return err
			})
		}
		for _, started := range slices.Backward(f.sentinels[:peers+1]) {
			for i := range f.pairs {
				started.AwaitDiscovery(groupName(i), 1, peers)
			}
		}
	}
}

// idle returns the mean sentinel's share of a core, and its memory.
func (f *manyGroups) idle() (cpu, memoryMB float64) {
	time.Sleep(max(3*time.Second, f.period)) // for the last effects of discovery
	before, start := cpuTime(f.T, f.sentinels...), time.Now()
	time.Sleep(4 * time.Second)
	cpu = float64(cpuTime(f.T, f.sentinels...)-before) / float64(time.Since(start))
	for _, s := range f.sentinels {
		memoryMB += residentMB(f.T, s)
	}
	return cpu / float64(len(f.sentinels)), memoryMB / float64(len(f.sentinels))
}

// overhead waits for one group after another. Asking about all of them at once
// would take the CPU from the sentinels.
func (f *manyGroups) overhead(killPrimaries func()) time.Duration {
	var sentinels []*fleettest.Conn
	for _, s := range f.sentinels {
		sentinels = append(sentinels, s.Conn())
	}
	for i, p := range f.pairs {
		if !named(sentinels, i, p.primary) {
			f.T.Fatalf("%s failed over before the fault", groupName(i))
		}
	}
	time.Sleep(rand.N(time.Second))
	start := time.Now()
	killPrimaries()
	for i, p := range f.pairs {
		for ; ; time.Sleep(time.Millisecond) {
			err := errors.New("no sentinel names its replica")
			if named(sentinels, i, p.replica) {
				err = f.write(p.replica)
			}
			if err == nil {
				break
			}
			if time.Since(start) > 2*fleettest.Patience {
				f.T.Fatalf("%s takes no writes: %v", groupName(i), err)
			}
		}
	}
	return time.Since(start) - f.downAfter
}

// named reports whether any of the sentinels gives the address for the group.
func named(sentinels []*fleettest.Conn, group int, addr string) bool {
	for _, s := range sentinels {
		if got, _ := fleettest.PrimaryAddr(s.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", groupName(group))); got == addr {
			return true
		}
	}
	return false
}

func (f *manyGroups) write(addr string) error {
	ctx, cancel := context.WithTimeout(context.Background(), fleettest.Patience)
	defer cancel()
	conn, err := f.Dial(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = fleettest.NewConn(conn).Do("SET", "probe", 1)
	return err
}
