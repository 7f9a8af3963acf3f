package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// shop is the name under which sentinels know a cluster.
const shop = "shop"

// supervised is a cluster with three sentinels.
type supervised struct {
	*ft.Cluster
	sentinels []*ft.Process
}

// newSupervised prepares sentinels with the config lines, and starts none.
func newSupervised(c *ft.Cluster, config ...string) *supervised {
	s := &supervised{Cluster: c}
	for i := range 3 {
		s.sentinels = append(s.sentinels, c.NewSentinel(ft.Picket, fmt.Sprint("s", i+1), config...))
	}
	return s
}

// supervise starts sentinels whose seed is the first node. A setting is "OPTION VALUE".
func supervise(c *ft.Cluster, settings ...string) *supervised {
	config := []string{"sentinel monitor-cluster " + shop + " " + c.Nodes[0].HostPort() + " 2"}
	for _, setting := range append([]string{"down-after-milliseconds 1000", "failover-timeout 10000"}, settings...) {
		config = append(config, "sentinel "+strings.Replace(setting, " ", " "+shop+" ", 1))
	}
	return newSupervised(c, config...).start()
}

func (s *supervised) start() *supervised {
	for _, sentinel := range s.sentinels {
		sentinel.Start()
	}
	return s
}

// shardGroup names the group of the shard that a running node is in.
func shardGroup(node *ft.Process) string { return fmt.Sprintf("%s-%.8s", shop, node.ShardID()) }

type fleetReport struct {
	Groups []struct {
		Name        string
		Maintenance bool
	}
	Clusters []struct {
		Problems   []struct{ Code, Text string }
		Migrations []struct {
			Slot     int
			From, To string
		}
	}
}

func reportOf(t ft.T, sentinel *ft.Process) (r fleetReport) {
	t.Helper()
	ft.Check(t, json.Unmarshal([]byte(sentinel.Must("SENTINEL", "REPORT").Text), &r))
	return r
}

func (r fleetReport) names() (names []string) {
	for _, g := range r.Groups {
		names = append(names, g.Name)
	}
	return names
}

// awaitGroups waits until each sentinel has exactly these groups.
func (s *supervised) awaitGroups(want ...string) {
	s.T.Helper()
	slices.Sort(want)
	for _, sentinel := range ft.Awake(s.sentinels) {
		ft.Eventually(s.T, sentinel.String()+" has the shards", func() error {
			if got := reportOf(s.T, sentinel).names(); !slices.Equal(got, want) {
				return fmt.Errorf("it has %v, want %v", got, want)
			}
			return nil
		})
	}
}

// awaitShards waits until the groups are exactly the shards of these nodes, each able to fail over.
func (s *supervised) awaitShards(nodes ...*ft.Process) {
	s.T.Helper()
	shards := map[string]int{}
	var names []string
	for _, node := range nodes {
		if shards[shardGroup(node)]++; shards[shardGroup(node)] == 1 {
			names = append(names, shardGroup(node))
		}
	}
	s.awaitGroups(names...)
	for _, sentinel := range ft.Awake(s.sentinels) {
		for name, size := range shards {
			sentinel.AwaitDiscovery(name, size-1, len(ft.Awake(s.sentinels))-1)
			ft.Eventually(s.T, name+" has no other nodes", func() error { return sentinel.Record(name).Expect("num-slaves", size-1) })
		}
	}
}

// awaitDurable waits until the nodes, which are one shard, are exactly its durability quorum.
func (s *supervised) awaitDurable(nodes ...*ft.Process) {
	s.T.Helper()
	ft.Eventually(s.T, "the shard is under quorum durability", (&ft.Fleet{Nodes: nodes}).Durable)
}

// awaitPrimary waits until the sentinels name one of the candidates for the group, and it takes writes.
func (s *supervised) awaitPrimary(name string, candidates ...*ft.Process) (primary *ft.Process) {
	s.T.Helper()
	ft.Eventually(s.T, name+" has a new primary", func() error {
		for i, sentinel := range ft.Awake(s.sentinels) {
			addr, err := sentinel.PrimaryOf(name)
			if i == 0 {
				primary = s.At(addr)
			}
			if err != nil || s.At(addr) != primary || !slices.Contains(candidates, primary) {
				return errors.Join(err, fmt.Errorf("%s names %s", sentinel, addr))
			}
		}
		return primary.Info().Expect("picket_writable", 1)
	})
	return primary
}

// awaitWrite waits until the cluster takes a write to the slot.
func (s *supervised) awaitWrite(slot int) {
	s.T.Helper()
	ft.Eventually(s.T, fmt.Sprint("slot ", slot, " takes a write"), func() error {
		_, err := s.Do("SET", ft.KeyIn(slot), 1)
		return err
	})
}

// picket runs a command of the CLI on the sentinels, and returns what it printed.
func (s *supervised) picket(args ...string) (string, error) {
	args = append(args, "--sentinel", strings.Join(ft.Addrs(s.sentinels...), ","))
	out, err := ft.Command(ft.Binary(s.T), args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("picket %v: %w\n%s", args, err, out)
	}
	return string(out), err
}

// prints waits until a command's output matches the patterns, whatever its exit code.
func (s *supervised) prints(command string, patterns ...string) {
	s.T.Helper()
	ft.Eventually(s.T, fmt.Sprintf("picket %s prints %q", command, patterns), func() error {
		if out, _ := s.picket(strings.Fields(command)...); !matches(out, patterns...) {
			return errors.New("it prints\n" + out)
		}
		return nil
	})
}
