// Package pickettest runs a whole Picket fleet inside a test, as httptest runs a
// server, so that you can see what your application does when the primary changes.
//
// A fleet is three nodes under quorum durability, three sentinels and a proxy, on
// loopback ports that the system picks. They are the real ones, with nothing
// mocked. Each fleet is separate, so tests may run in parallel. When its test
// ends, it leaves no file and no goroutine, and prints its log if the test failed.
package pickettest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/inproc"
	"github.com/picket-ha/picket/proxy"
	"github.com/picket-ha/picket/sentinel"
)

// Group is the name under which the sentinels know the nodes. Sentinel clients call it the master name.
const Group = "mymaster"

const (
	host      = "127.0.0.1"
	fleetSize = 3 // nodes, and as many sentinels
	// Only a refused connection is taken for a death quickly. So a node that is merely
	// slow, on a busy machine or under the race detector, is not replaced.
	defaultDownAfter = 50 * time.Millisecond
	silenceLimit     = 30 * time.Second
)

// TB is the part of [testing.TB] that a fleet uses.
type TB interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// An Option changes the fleet that [Start] makes.
type Option func(*options)

type options struct {
	downAfter      time.Duration
	nodeDirectives []string
	editProxy      []func(*proxy.Config)
}

// WithDownAfter sets how long a killed primary is dead before it is replaced. The
// default is 50 ms. Give it your production's down-after to try your client's timeouts.
func WithDownAfter(d time.Duration) Option { return func(o *options) { o.downAfter = d } }

// WithNodeDirectives adds lines to each node's redis.conf. The default user must stay open.
func WithNodeDirectives(lines ...string) Option {
	return func(o *options) { o.nodeDirectives = append(o.nodeDirectives, lines...) }
}

// WithProxy lets edit change the proxy's config, such as its Hold, before it starts.
func WithProxy(edit func(*proxy.Config)) Option {
	return func(o *options) { o.editProxy = append(o.editProxy, edit) }
}

// Fleet is a running fleet. Its methods are safe for concurrent use. Those that wait end
// the test with Fatalf if they wait for a minute, so call them from the test's goroutine.
type Fleet struct {
	t       TB
	options options
	dir     string
	log     journal
	events  eventLog
	group   inproc.Group
	nodes   []*Node
	addr    string
	// services are the sentinels and the proxy.
	services []*inproc.Run

	ctx        context.Context
	cancel     func()
	background sync.WaitGroup
}

// Start starts a fleet, and returns once it takes writes and could lose any node.
func Start(t TB, opts ...Option) *Fleet {
	t.Helper()
	f := &Fleet{t: t, options: options{downAfter: defaultDownAfter}, group: inproc.Group{Name: Group}}
	for _, apply := range opts {
		apply(&f.options)
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	t.Cleanup(f.close)
	f.check(f.start())
	return f
}

// Addr returns the proxy's address, as host:port. It suits any client, and never changes.
func (f *Fleet) Addr() string { return f.addr }

// SentinelAddrs returns the sentinels' addresses, for a client that asks them for [Group].
func (f *Fleet) SentinelAddrs() []string { return slices.Clone(f.group.Sentinels) }

// Nodes returns the three nodes, running or not, in an order that never changes.
func (f *Fleet) Nodes() []*Node { return slices.Clone(f.nodes) }

func (f *Fleet) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatalf("pickettest: %v", err)
	}
}

func (f *Fleet) start() (err error) {
	if f.options.downAfter < time.Millisecond {
		return errors.New("WithDownAfter needs at least a millisecond")
	}
	if f.dir, err = os.MkdirTemp("", "pickettest-"); err != nil {
		return err
	}
	for _, step := range []func() error{f.startNodes, f.startSentinels, f.awaitWhole, f.startProxy, f.recordEvents} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// startSentinels tells each what it would otherwise take a second or two to discover.
func (f *Fleet) startSentinels() error {
	shared := []string{
		"bind " + host, "port 0",
		fmt.Sprintf("sentinel monitor %s %s %d", Group, hostPort(f.nodes[0].addr), fleetSize/2+1),
		fmt.Sprintf("sentinel durability %s quorum", Group),
		fmt.Sprintf("sentinel refused-down-after-milliseconds %s %d", Group, f.options.downAfter.Milliseconds()),
		fmt.Sprintf("sentinel down-after-milliseconds %s %d", Group, max(f.options.downAfter, silenceLimit).Milliseconds()),
	}
	for _, replica := range f.nodes[1:] {
		shared = append(shared, fmt.Sprintf("sentinel known-replica %s %s", Group, hostPort(replica.addr)))
	}
	for i := range fleetSize {
		s, err := sentinel.New(sentinel.Config{Directives: shared, Logger: f.log.logger(fmt.Sprint("sentinel-", i+1))})
		if err != nil {
			return err
		}
		f.services = append(f.services, inproc.Start(s))
		f.group.Sentinels = append(f.group.Sentinels, s.Addr().String())
		shared = append(shared, "sentinel peer "+hostPort(s.Addr().String()))
	}
	return nil
}

func (f *Fleet) startProxy() error {
	config := proxy.Config{Listen: host + ":0", Group: Group, Sentinels: f.SentinelAddrs(), Logger: f.log.logger("proxy")}
	for _, edit := range f.options.editProxy {
		edit(&config)
	}
	p, err := proxy.New(config)
	if err != nil {
		return err
	}
	f.services, f.addr = append(f.services, inproc.Start(p)), p.Addr().String()
	if config.ListenTLS != nil {
		return nil // we lack the client's certificate, and the proxy holds its first requests anyway
	}
	return inproc.Await(f.ctx, "the proxy", func(ctx context.Context) error {
		_, err := inproc.Do(ctx, f.addr, "ROLE")
		return err
	})
}

func (f *Fleet) awaitWhole() error {
	return inproc.Await(f.ctx, "the nodes to form a quorum", func(ctx context.Context) error {
		_, err := f.group.Whole(ctx)
		return err
	})
}

func (f *Fleet) close() {
	if f.t.Failed() {
		f.t.Logf("pickettest: the end of the fleet's log:\n%s", f.log.String())
	}
	f.cancel()
	var err error
	for _, service := range f.services {
		service.Cancel()
	}
	for _, service := range f.services {
		err = errors.Join(err, service.Stop())
	}
	for _, node := range f.nodes {
		node.close()
	}
	f.background.Wait()
	f.check(errors.Join(err, os.RemoveAll(f.dir)))
}
