package replstream_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

const (
	picket = fleettest.Picket
	stock  = fleettest.Redis
)

// A peer is a redis-server process, or a Picket node inside the test's process.
type peer struct {
	*fleettest.Process
	t *testing.T

	node   *replstream.Node
	cancel context.CancelFunc
	ran    chan error
	log    logBuffer
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

type lab struct {
	*fleettest.Lab
	t     *testing.T
	count int
}

func newLab(t *testing.T) *lab {
	t.Parallel()
	return &lab{Lab: fleettest.NewLab(t), t: t}
}

// prepare makes a peer without starting it.
func (l *lab) prepare(kind fleettest.Kind, config ...string) *peer {
	l.count++
	p := &peer{Process: l.NewNode(kind, fmt.Sprint(kind, l.count), config...), t: l.t}
	fleettest.Check(l.t, os.MkdirAll(p.DataDir, 0o750))
	l.t.Cleanup(func() {
		if p.node != nil {
			p.crash()
		}
		if l.t.Failed() && kind == picket {
			l.t.Logf("%s:\n%s", p.Name, p.log.String())
		}
	})
	return p
}

func (l *lab) start(kind fleettest.Kind, config ...string) *peer {
	l.t.Helper()
	return l.prepare(kind, config...).start()
}

// replicaOf starts a replica and waits until it is level.
func (l *lab) replicaOf(primary *peer, kind fleettest.Kind, config ...string) *peer {
	l.t.Helper()
	p := l.start(kind, append(config, "replicaof "+primary.HostPort())...)
	p.AwaitLevel(primary.Process)
	return p
}

// launch runs the node, and returns the error of New.
func (p *peer) launch() (err error) {
	if _, err := os.Stat(p.ConfigFile); err != nil {
		p.WriteConfig()
	}
	p.node, err = replstream.New(replstream.Config{File: p.ConfigFile, Args: p.Args, Logger: slog.New(slog.NewTextHandler(&p.log, nil))})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	p.cancel, p.ran = cancel, make(chan error, 1)
	go func(node *replstream.Node, ran chan<- error) { ran <- node.Run(ctx) }(p.node, p.ran)
	return nil
}

func (p *peer) start() *peer {
	p.t.Helper()
	if p.Kind == stock {
		p.Start()
	} else {
		// A process that another test has just forked holds our last listener until it execs.
		var err error
		fleettest.Eventually(p.t, "the port is free", func() error {
			if err = p.launch(); err != nil && strings.Contains(err.Error(), "address already in use") {
				return err
			}
			return nil
		})
		fleettest.Check(p.t, err)
	}
	p.AwaitInfo("loading", 0)
	return p
}

// wait returns the error of Run.
func (p *peer) wait() error {
	defer p.cancel()
	p.node = nil
	return <-p.ran
}

// stop is SIGTERM.
func (p *peer) stop() {
	p.t.Helper()
	if p.Kind == stock {
		p.Stop()
		return
	}
	p.cancel()
	fleettest.Check(p.t, p.wait())
}

// crash is SIGKILL.
func (p *peer) crash() {
	if p.Kind == stock {
		p.Kill()
		return
	}
	p.node.Abort()
	_ = p.wait()
}

func (p *peer) path(name string) string { return filepath.Join(p.DataDir, name) }

func (p *peer) follow(primary *peer) { p.Must("REPLICAOF", primary.Host.IP, primary.Port) }

// unplug points a replica at a port where nothing listens.
func (p *peer) unplug() { p.Must("REPLICAOF", p.Host.IP, p.Host.FreePort()) }

func (p *peer) expectInfo(name string, value any) {
	p.t.Helper()
	fleettest.Check(p.t, p.Info().Expect(name, value))
}

// expect requires a reply with exactly this text.
func (p *peer) expect(want string, args ...any) {
	p.t.Helper()
	if got := p.Must(args...).Text; got != want {
		p.t.Fatalf("%s: %v gave %.80q, want %.80q", p.Name, args, got, want)
	}
}

// refuses requires an error reply that contains want.
func (p *peer) refuses(want string, args ...any) {
	p.t.Helper()
	fleettest.Check(p.t, p.refusal(want, args...))
}

func (p *peer) refusal(want string, args ...any) error {
	if reply, err := p.Do(args...); !errors.As(err, new(fleettest.ServerError)) || !strings.Contains(err.Error(), want) {
		return fmt.Errorf("%s: %.100v gave %v, %v; want the error %q", p.Name, args, reply, err, want)
	}
	return nil
}

func (p *peer) awaitProblem(part string) {
	p.t.Helper()
	fleettest.Eventually(p.t, "the link fails", func() error {
		if problem := p.Info()["master_link_error"]; !strings.Contains(problem, part) {
			return fmt.Errorf("master_link_error is %q, want %q", problem, part)
		}
		return nil
	})
}

func (p *peer) awaitOnlineReplica() {
	p.t.Helper()
	fleettest.Eventually(p.t, "a replica is online", func() error {
		if len(p.Must("ROLE").Items[2].Items) == 0 {
			return errors.New("ROLE lists none")
		}
		return nil
	})
}

// scramble sends random commands of every type, some of them wrong.
func (p *peer) scramble(seed uint64, count int) {
	p.t.Helper()
	fleettest.Check(p.t, p.sendRandom(seed, func(sent int) bool { return sent < count }))
}

// scrambleDuring keeps doing so while action runs.
func (p *peer) scrambleDuring(seed uint64, action func()) {
	p.t.Helper()
	ctx, stop := context.WithCancel(context.Background())
	failure := make(chan error, 1)
	go func() { failure <- p.sendRandom(seed, func(int) bool { return ctx.Err() == nil }) }()
	defer func() {
		stop()
		fleettest.Check(p.t, <-failure)
	}()
	action()
}

func (p *peer) sendRandom(seed uint64, more func(sent int) bool) error {
	conn, generator := p.Conn(), workload.New(seed)
	defer conn.Close()
	for sent := 0; more(sent) || generator.InTransaction(); sent++ {
		var args []any
		for _, arg := range generator.Next() {
			args = append(args, arg)
		}
		if _, err := conn.Do(args...); err != nil && !errors.As(err, new(fleettest.ServerError)) {
			return fmt.Errorf("%s: %q: %w", p.Name, args, err)
		}
	}
	return nil
}

func (p *peer) contents() map[string]string {
	p.t.Helper()
	contents, err := workload.Contents(context.Background(), p.Addr())
	fleettest.Check(p.t, err)
	return contents
}

func difference(a, b map[string]string) error {
	for _, key := range slices.Concat(slices.Collect(maps.Keys(a)), slices.Collect(maps.Keys(b))) {
		if a[key] != b[key] {
			return fmt.Errorf("%q is\n%.600q\nand\n%.600q", key, a[key], b[key])
		}
	}
	return nil
}

// expectEqual waits until the replicas have the primary's data, id and offset.
func expectEqual(primary *peer, replicas ...*peer) {
	primary.t.Helper()
	for _, replica := range replicas {
		fleettest.Eventually(primary.t, replica.Name+" equals "+primary.Name, func() error {
			want, got := primary.Info(), replica.Info()
			for _, field := range []string{"master_replid", "master_repl_offset"} {
				if err := got.Expect(field, want[field]); err != nil {
					return err
				}
			}
			return difference(primary.contents(), replica.contents())
		})
	}
}

// inEachPairing runs a test with Picket on one end of a link, or on both.
func inEachPairing(t *testing.T, test func(l *lab, first, second fleettest.Kind)) {
	t.Parallel()
	for _, kinds := range [][2]fleettest.Kind{{picket, picket}, {picket, stock}, {stock, picket}} {
		t.Run(fmt.Sprint(kinds[0], " to ", kinds[1]), func(t *testing.T) { test(newLab(t), kinds[0], kinds[1]) })
	}
}
