package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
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
	}}, {take: oneGroupLookups, rows: []row{{"`GET-MASTER-ADDR-BY-NAME` with only one group", unitPerSecond}}}},
}

func lookups(t fleettest.T, sentinel *fleettest.Process, group string) float64 {
	return redisBenchmark(t, sentinel, "-n", "100000", "SENTINEL", "GET-MASTER-ADDR-BY-NAME", group).of(t, "SENTINEL")
}

// oneGroupLookups leaves the cores to the sentinel and the client: 200 nodes take a third of them.
func oneGroupLookups(t fleettest.T, kind fleettest.Kind) []float64 {
	f := redisGroups(t, kind, 1, time.Second)
	f.start()
	return []float64{lookups(t, f.sentinels[0], groupName(0))}
}

func hundredGroups(t fleettest.T, kind fleettest.Kind) []float64 {
	needProcfs(t)
	f := redisGroups(t, kind, groupCount, time.Second)
	f.start()
	cpu, resident := f.idle()
	rate := lookups(t, f.sentinels[0], groupName(0))
	return []float64{100 * cpu, resident, rate, ms(f.overhead())}
}

// redisGroups starts so many pairs of redis-server, each with the config, and
// prepares sentinels of the kind for them.
func redisGroups(t fleettest.T, kind fleettest.Kind, count int, downAfter time.Duration, config ...string) *manyGroups {
	var lab *fleettest.Lab
	var primaries, replicas []*fleettest.Process
	for i := range count {
		if i%groupCount == 0 { // a lab has 254 addresses
			lab = fleettest.NewLab(t)
		}
		primary := lab.NewNode(fleettest.Redis, fmt.Sprint("primary", i), config...).Start()
		replica := lab.NewNode(fleettest.Redis, fmt.Sprint("replica", i), append(config, "replicaof "+primary.HostPort())...).Start()
		primaries, replicas = append(primaries, primary), append(replicas, replica)
	}
	f := &manyGroups{Lab: fleettest.NewLab(t), primaries: primaries, replicas: replicas, downAfter: downAfter}
	var monitors []string
	for i, primary := range primaries {
		replicas[i].AwaitLevel(primary)
		monitors = append(monitors,
			fmt.Sprintf("sentinel monitor %s %s 2", groupName(i), primary.HostPort()),
			fmt.Sprintf("sentinel down-after-milliseconds %s %d", groupName(i), downAfter.Milliseconds()),
			fmt.Sprintf("sentinel failover-timeout %s 10000", groupName(i)))
	}
	for _, name := range []string{"s1", "s2", "s3"} {
		f.sentinels = append(f.sentinels, f.NewSentinel(kind, name, monitors...))
	}
	return f
}

// manyGroups is three sentinels that watch the same groups.
type manyGroups struct {
	*fleettest.Lab
	primaries, replicas, sentinels []*fleettest.Process
	downAfter                      time.Duration
	// period, if set, is the time between INFOs and between hellos.
	period time.Duration
}

func groupName(i int) string { return fmt.Sprint("group", i) }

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
			for i := range f.primaries {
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

// overhead kills the primaries, and waits for one group after another. Asking about all of them at once
// would take the CPU from the sentinels.
func (f *manyGroups) overhead() time.Duration {
	var sentinels []*fleettest.Conn
	for _, s := range f.sentinels {
		sentinels = append(sentinels, s.Conn())
	}
	for i, primary := range f.primaries {
		if !named(sentinels, i, primary.Addr()) {
			f.T.Fatalf("%s failed over before the fault", groupName(i))
		}
	}
	time.Sleep(rand.N(time.Second))
	start := time.Now()
	for _, primary := range f.primaries {
		primary.Signal(syscall.SIGKILL)
	}
	for i, replica := range f.replicas {
		for ; ; time.Sleep(time.Millisecond) {
			err := errors.New("no sentinel names its replica")
			if named(sentinels, i, replica.Addr()) {
				err = f.write(replica.Addr())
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
