package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

const (
	host      = "127.0.0.1"
	operator  = "operator"
	fleetSize = 3 // nodes in a group, and as many sentinels
)

var quiet = slog.New(slog.DiscardHandler)

// fleet is three nodes, or three for each shard, and three sentinels, on ports that the kernel picks.
type fleet struct {
	dir              string
	shards           int
	nodes, sentinels []*member
	teams            []team
	// The first sentinel serves the dashboard, and has a user who may switch over from it.
	httpPort int
	password string
}

// member is a running node or sentinel.
type member struct {
	name   string
	port   int
	client *redis.Client
	cancel func()
	kill   func() // of a node: stops it as a crash would
	done   chan struct{}
}

// service is what a node and a sentinel have in common.
type service interface {
	Addr() net.Addr
	Run(context.Context) error
}

func (m *member) run(s service) {
	m.port = s.Addr().(*net.TCPAddr).Port
	m.client = redis.NewClient(&redis.Options{Addr: m.addr(), Protocol: 2})
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel, m.done = cancel, make(chan struct{})
	go func() {
		defer close(m.done)
		if err := s.Run(ctx); err != nil {
			fmt.Fprintf(os.Stderr, "%s stopped: %v\n", m.name, err)
		}
	}()
}

func (m *member) stop() {
	m.cancel()
	<-m.done
	m.client.Close()
}

func (m *member) stopped() bool {
	select {
	case <-m.done:
		return true
	default:
		return false
	}
}

func (m *member) addr() string { return loopback(m.port) }

func loopback(port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

func addrs(members []*member) (addrs []string) {
	for _, m := range members {
		addrs = append(addrs, m.addr())
	}
	return addrs
}

func describe(members []*member) string {
	var parts []string
	for _, m := range members {
		parts = append(parts, m.name+" "+m.addr())
	}
	return strings.Join(parts, ", ")
}

func (f *fleet) startGroup(context.Context) error {
	for i := range fleetSize {
		node := &member{name: fmt.Sprintf("node-%c", 'a'+i)}
		var role []string
		if i > 0 {
			role = []string{fmt.Sprint("replicaof ", host, " ", f.nodes[0].port)}
		}
		if err := f.startNode(node, role...); err != nil {
			return err
		}
		f.nodes = append(f.nodes, node)
	}
	f.teams = []team{{name, f.nodes}}
	return nil
}

func (f *fleet) start(ctx context.Context) error {
	startNodes := f.startGroup
	if f.sharded() {
		startNodes = f.startShards
	}
	if err := startNodes(ctx); err != nil {
		return err
	}
	for i := range fleetSize {
		m := &member{name: fmt.Sprint("sentinel-", i+1)}
		err := f.startSentinel(m)
		for tries := 0; errors.Is(err, syscall.EADDRINUSE) && tries < 10; tries++ {
			err = f.startSentinel(m) // someone took the HTTP port between its choice and its use
		}
		if err != nil {
			return err
		}
		f.sentinels = append(f.sentinels, m)
	}
	return nil
}

// common returns the directives of every member, and makes its folder.
func (f *fleet) common(m *member) ([]string, error) {
	dir := filepath.Join(f.dir, m.name)
	return []string{conffile.FormatLine("dir", dir), "bind " + host, fmt.Sprint("port ", m.port)}, os.MkdirAll(dir, 0o700)
}

func (f *fleet) startNode(m *member, more ...string) error {
	lines, err := f.common(m)
	if err != nil {
		return err
	}
	lines = append(lines, `save ""`, "shutdown-timeout 0", "supervised-by-sentinel yes")
	if f.sharded() {
		lines = append(lines, "cluster-enabled yes")
	}
	node, err := replstream.New(replstream.Config{Directives: append(lines, more...), Logger: quiet})
	if err != nil {
		return fmt.Errorf("starting %s: %w", m.name, err)
	}
	m.run(node)
	m.kill = node.Abort
	return nil
}

// restart starts a stopped node on its old port, as a primary.
func (f *fleet) restart(node *member) error { return f.startNode(node) }

func (f *fleet) startSentinel(m *member) error {
	lines, err := f.common(m)
	if err != nil {
		return err
	}
	monitor := "sentinel monitor "
	if f.sharded() {
		monitor = "sentinel monitor-cluster "
	}
	lines = append(lines,
		"sentinel state-file sentinel.state",
		fmt.Sprint(monitor, name, " ", host, " ", f.nodes[0].port, " 2"),
		fmt.Sprint("sentinel down-after-milliseconds ", name, " ", downAfter.Milliseconds()),
		"sentinel durability "+name+" quorum",
	)
	for _, peer := range f.sentinels {
		lines = append(lines, fmt.Sprint("sentinel peer ", host, " ", peer.port))
	}
	if len(f.sentinels) == 0 {
		if f.httpPort, err = freePort(); err != nil {
			return err
		}
		lines = append(lines, fmt.Sprint("http-port ", f.httpPort), "user "+operator+" on >"+f.password+" +sentinel")
	}
	s, err := sentinel.New(sentinel.Config{Directives: lines, Logger: quiet})
	if err != nil {
		return fmt.Errorf("starting %s: %w", m.name, err)
	}
	m.run(s)
	return nil
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

func (f *fleet) stop() {
	members := slices.Concat(f.sentinels, f.nodes)
	for _, m := range members {
		m.cancel()
	}
	for _, m := range members {
		m.stop()
	}
}

// nodeAt names the node with the given port.
func (f *fleet) nodeAt(port string) string {
	for _, node := range f.nodes {
		if strconv.Itoa(node.port) == port {
			return node.name
		}
	}
	return "the node on port " + port
}

// primary returns the node that the first sentinel names for a group.
func (f *fleet) primary(ctx context.Context, t team) (*member, error) {
	addr, err := f.sentinels[0].client.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", t.group).StringSlice()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(f.nodes, func(node *member) bool { return node.addr() == strings.Join(addr, ":") })
	if i < 0 {
		return nil, fmt.Errorf("the sentinels name an unknown primary, %v", addr)
	}
	return f.nodes[i], nil
}

// assembled returns nil once the fleet could lose any primary and keep every write.
func (f *fleet) assembled(ctx context.Context) error {
	for _, s := range f.sentinels {
		info, err := s.client.Info(ctx, "sentinel").Result()
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		whole := strings.Count(info, fmt.Sprintf("slaves=%d,sentinels=%d", fleetSize-1, fleetSize))
		if whole != len(f.teams) || strings.Count(info, "slaves=") != whole {
			return fmt.Errorf("%s has not found all replicas and peers", s.name)
		}
	}
	for _, t := range f.teams {
		if err := f.durable(ctx, t); err != nil {
			return err
		}
	}
	if f.sharded() {
		return f.slotsServed(ctx)
	}
	return nil
}

func (f *fleet) durable(ctx context.Context, t team) error {
	primary, err := f.primary(ctx, t)
	if err != nil {
		return err
	}
	for _, node := range t.nodes {
		reply := node.client.InfoMap(ctx)
		if err := reply.Err(); err != nil {
			return fmt.Errorf("%s: %w", node.name, err)
		}
		picket := reply.Val()["Picket"]
		switch {
		case strings.Count(picket[protocol.FieldMembers], ",") != fleetSize-1 || picket[protocol.FieldPreviousMembers] != "" || picket[protocol.FieldIntact] != "1":
			return fmt.Errorf("%s is not yet part of a quorum of all nodes", node.name)
		case node == primary && picket[protocol.FieldWritable] != "1":
			return fmt.Errorf("%s has no lease", node.name)
		case node != primary && reply.Item("Replication", "master_link_status") != "up":
			return fmt.Errorf("%s does not follow the primary", node.name)
		}
	}
	return nil
}
