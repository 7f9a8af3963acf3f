package e2e

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
)

// A clusterTwin is a cluster of one kind of node, with a connection to each.
type clusterTwin struct {
	*ft.Cluster
	conns            map[string]*ft.Conn
	expand, abstract *strings.Replacer
}

func startClusterTwin(t *testing.T, kind ft.Kind) *clusterTwin {
	// Redis lists a replica in CLUSTER SLOTS only once its offset is above 0.
	c := ft.StartCluster(t, ft.ClusterOptions{Kind: kind, Shards: 2, Replicas: 1, NodeConfig: []string{"repl-ping-replica-period 1", "cluster-node-timeout 5000"}})
	ft.Eventually(t, "CLUSTER SLOTS lists the replicas", func() error {
		if spans := c.Nodes[0].Must("CLUSTER", "SLOTS").Items; len(spans[0].Items)+len(spans[1].Items) != 8 {
			return fmt.Errorf("it gives %v", spans)
		}
		return c.Agreed()
	})
	tw := &clusterTwin{Cluster: c, conns: map[string]*ft.Conn{}}
	var ids, hosts, ports []string
	for _, p := range c.Nodes {
		tw.conns[p.Name] = p.Conn()
		ids, hosts = append(ids, "{"+p.Name+".id}", p.NodeID()), append(hosts, "{"+p.Name+".ip}", p.Host.IP)
		ports = append(ports, "{"+p.Name+".port}", strconv.Itoa(p.Port))
	}
	tw.expand = strings.NewReplacer(slices.Concat(ids, hosts, ports)...)
	pairs := slices.Concat(hosts, ids)
	slices.Reverse(pairs)
	tw.abstract = strings.NewReplacer(pairs...)
	return tw
}

// aPort finds the port after a host, in a redirect or in CLUSTER SLOTS.
var aPort = regexp.MustCompile(`(\.ip\}(:|" :"))\d+`)

func (tw *clusterTwin) answer(line string) string {
	tw.T.Helper()
	words, err := resp.SplitArgs(tw.expand.Replace(line))
	ft.Check(tw.T, err)
	sorted := words[1] == "sorted"
	var args []any
	for _, word := range slices.DeleteFunc(words[1:], func(word string) bool { return word == "sorted" }) {
		args = append(args, word)
	}
	reply, err := tw.conns[words[0]].Do(args...)
	if _, isReply := errors.AsType[ft.ServerError](err); !isReply {
		ft.Check(tw.T, err)
	}
	if sorted {
		slices.SortFunc(reply.Items, func(a, b ft.Reply) int { return strings.Compare(a.Text, b.Text) })
	}
	return aPort.ReplaceAllString(tw.abstract.Replace(reply.String()), "$1")
}

func TestRepliesAgreeWithRedisCluster(t *testing.T) {
	t.Parallel()
	redis, picket := startClusterTwin(t, ft.Redis), startClusterTwin(t, ft.Picket)
	for _, protocol := range []int{3, 2} {
		for _, command := range []string{"SHARDS", "SLOTS", "NODES", "INFO"} {
			var shapes []string
			for _, tw := range []*clusterTwin{redis, picket} {
				hello, err := tw.conns["n1"].Do("HELLO", protocol)
				ft.Check(t, errors.Join(err, hello.Fields().Expect("mode", "cluster")))
				reply, _ := tw.conns["n1"].Do("CLUSTER", command)
				shapes = append(shapes, shape(reply))
			}
			equal(t, fmt.Sprint("the shape of CLUSTER ", command, " in RESP", protocol), shapes[1], shapes[0])
		}
	}
	for _, name := range []string{"state", "slots_assigned", "slots_ok", "slots_pfail", "slots_fail", "known_nodes", "size"} {
		ft.Check(t, picket.Nodes[0].ClusterInfo().Expect("cluster_"+name, redis.Nodes[0].ClusterInfo()["cluster_"+name]))
	}
	for line := range strings.Lines(readFile(t, "testdata/differential/cluster.txt")) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if want, got := redis.answer(line), picket.answer(line); got != want {
			t.Errorf("%s\n redis: %s\npicket: %s", line, want, got)
		}
	}
}
