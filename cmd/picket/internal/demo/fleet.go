package demo

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/inproc"
	"github.com/picket-ha/picket/proxy"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

const (
	host      = "127.0.0.1"
	operator  = "operator"
	fleetSize = 3 // nodes in a group, and as many sentinels
)

var quiet = slog.New(slog.DiscardHandler)

// fleet is three nodes, or three for each shard, three sentinels and a proxy.
type fleet struct {
	dir              string
	shards           int
	ports            ports
	nodes, sentinels []*member
	proxy            *member
	teams            []team
	// The first sentinel serves the dashboard, and has a user who may switch over from it.
	httpPort int
	password string
}

// member is a running node, sentinel or proxy.
type member struct {
	*inproc.Run
	name   string
	port   int
	client *redis.Client
	kill   func() // of a node: stops it as a crash would
}

func (m *member) run(s inproc.Service) {
	m.port = s.Addr().(*net.TCPAddr).Port
	m.client = redis.NewClient(&redis.Options{Addr: m.addr(), Protocol: 2})
	m.Run = inproc.Start(s)
}

func (m *member) stop() {
	if err := m.Stop(); err != nil {
		fmt.Fprintf(os.Stderr, "%s stopped: %v\n", m.name, err)
	}
	m.client.Close()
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

func (f *fleet) startGroup(ctx context.Context) error {
	for i := range fleetSize {
		node := &member{name: fmt.Sprintf("node-%c", 'a'+i)}
		var role []string
		if i > 0 {
			role = []string{fmt.Sprint("replicaof ", host, " ", f.nodes[0].port)}
		}
		if err := f.addNode(ctx, node, role...); err != nil {
			return err
		}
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
		if err := f.ports.open(ctx, m, firstSentinelPort+i, func() error { return f.startSentinel(ctx, m) }); err != nil {
			return err
		}
		f.sentinels = append(f.sentinels, m)
	}
	m := &member{name: "proxy"}
	if err := f.ports.open(ctx, m, proxyPort, func() error { return f.startProxy(m) }); err != nil {
		return err
	}
	f.proxy = m
	return nil
}

func (f *fleet) addNode(ctx context.Context, node *member, more ...string) error {
	if err := f.ports.open(ctx, node, firstNodePort+len(f.nodes), func() error { return f.startNode(node, more...) }); err != nil {
		return err
	}
	f.nodes = append(f.nodes, node)
	return nil
}

func (f *fleet) startProxy(m *member) error {
	config := proxy.Config{Listen: m.addr(), Logger: quiet}
	if f.sharded() {
		config.Cluster = addrs(f.nodes)
	} else {
		config.Group, config.Sentinels = name, addrs(f.sentinels)
	}
	p, err := proxy.New(config)
	if err != nil {
		return fmt.Errorf("starting the proxy: %w", err)
	}
	m.run(p)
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

func (f *fleet) startSentinel(ctx context.Context, m *member) error {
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
		if f.httpPort, err = f.ports.concrete(ctx, dashboardPort); err != nil {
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

func (f *fleet) stop() {
	members := slices.Concat(f.sentinels, f.nodes)
	if f.proxy != nil {
		members = append(members, f.proxy)
	}
	for _, m := range members {
		m.Cancel()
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
	for _, t := range f.teams {
		group := inproc.Group{Name: t.group, Nodes: addrs(t.nodes), Sentinels: addrs(f.sentinels)}
		if _, err := group.Whole(ctx); err != nil {
			return err
		}
	}
	if f.sharded() {
		return f.slotsServed(ctx)
	}
	return nil
}
