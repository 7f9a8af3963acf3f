package relay

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/quickio"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/proxy/internal/route"
)

// shutdownLimit is how long the requests that have been read get to finish.
const shutdownLimit = 5 * time.Second

// Config is a proxy.Config that has been checked, and has its defaults. That
// one explains the fields. Here a Hold of zero holds nothing.
type Config struct {
	Listen, ReadListen string
	ListenTLS          *tls.Config
	HTTPPort           int

	Group              string
	Sentinels, Cluster []string
	// The login in NodeDialer is for the proxy's own questions. Clients bring theirs.
	SentinelDialer, NodeDialer respclient.Dialer

	MaxLag, Hold, ReplyTimeout               time.Duration
	HoldBytes, ClientBufferBytes, MaxClients int
	CloseOnUncertain                         bool

	Log *slog.Logger
}

// Proxy is the listeners, the workers and the routes of one proxy.
type Proxy struct {
	Config
	sharded bool
	source  route.Source
	routes  atomic.Pointer[route.Map]
	workers []*worker
	metrics metrics
	scripts scriptStore
	// listeners has the main one, and then that for reads if there is one.
	listeners []net.Listener
	web       *daemon.HTTPServer

	clients  atomic.Int64
	stopping atomic.Bool
	// serving counts the goroutines of clients, and running those of links.
	serving, running sync.WaitGroup
}

// Listen opens the ports, which Run closes.
func Listen(config Config) (_ *Proxy, err error) {
	p := newProxy(config)
	if p.listeners, err = p.listen(); err != nil {
		return nil, err
	}
	if p.web, err = daemon.ListenHTTP(p.HTTPPort, []net.Addr{p.Addr()}, daemon.NewMux(p.metrics.registry, p.ready), p.Log); err != nil {
		p.closeListeners()
		return nil, err
	}
	return p, nil
}

// Addr is where clients connect.
func (p *Proxy) Addr() net.Addr { return p.listeners[0].Addr() }

func (p *Proxy) closeListeners() {
	for _, l := range p.listeners {
		l.Close()
	}
}

// Run serves clients until ctx ends. It may be called once.
func (p *Proxy) Run(ctx context.Context) {
	defer p.web.Close()

	// The routes are kept up until the last request is done.
	lasting, stop := context.WithCancel(context.WithoutCancel(ctx))
	var following, accepting sync.WaitGroup
	following.Go(func() { p.source.Run(lasting, p.reroute) })
	following.Go(func() { p.sweep(lasting) })
	for i, l := range p.listeners {
		accepting.Go(func() { p.accept(ctx, l, i > 0) })
	}
	daemon.Ready(ctx)

	<-ctx.Done()
	p.stopping.Store(true)
	p.closeListeners()
	accepting.Wait()
	p.dismissClients()
	stop()
	following.Wait()
	p.eachWorker(func(w *worker) {
		for l := range w.links {
			l.fail(errUnused)
		}
	})
	p.running.Wait()
}

func newProxy(config Config) *Proxy {
	p := &Proxy{Config: config, sharded: len(config.Cluster) > 0}
	p.routes.Store(route.Unknown())
	p.metrics = newMetrics(p)
	// Fewer workers make for larger batches, and most of the work is done outside their locks.
	for range (runtime.GOMAXPROCS(0) + 1) / 2 {
		p.workers = append(p.workers, newWorker(p))
	}
	if p.sharded {
		p.source = route.NewCluster(p.Cluster, p.NodeDialer, p.Log)
		return p
	}
	group := route.GroupConfig{Name: p.Group, Sentinels: p.Sentinels, SentinelDialer: p.SentinelDialer, NodeDialer: p.NodeDialer, Log: p.Log}
	if p.ReadListen != "" {
		group.MaxLag = p.MaxLag
	}
	p.source = route.NewGroup(group)
	return p
}

func (p *Proxy) listen() ([]net.Listener, error) {
	main, err := new(net.ListenConfig).Listen(context.Background(), "tcp", p.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	p.Log.Info("listening", "addr", main.Addr().String())
	if p.ReadListen == "" {
		return []net.Listener{main}, nil
	}
	reads, err := new(net.ListenConfig).Listen(context.Background(), "tcp", p.ReadListen)
	if err != nil {
		main.Close()
		return nil, fmt.Errorf("--read-listen: %w", err)
	}
	p.Log.Info("listening for reads", "addr", reads.Addr().String())
	return []net.Listener{main, reads}, nil
}

func (p *Proxy) accept(ctx context.Context, l net.Listener, readsOnly bool) {
	var pause time.Duration
	for number := 0; ; number++ {
		conn, err := l.Accept()
		switch {
		case ctx.Err() != nil && err != nil:
			return
		case err != nil:
			p.Log.Warn("cannot accept a connection", "error", err)
			pause = min(2*pause+5*time.Millisecond, time.Second)
			time.Sleep(pause)
		case p.clients.Add(1) > int64(p.MaxClients):
			p.clients.Add(-1)
			p.metrics.rejected.Inc()
			if p.ListenTLS == nil { // a handshake for every refusal would be the greater load
				_, _ = conn.Write([]byte("-ERR max number of clients reached\r\n"))
			}
			conn.Close()
		default:
			pause = 0
			p.serving.Go(func() {
				defer p.clients.Add(-1)
				p.serve(ctx, conn, number, readsOnly)
			})
		}
	}
}

func (p *Proxy) serve(ctx context.Context, conn net.Conn, number int, readsOnly bool) {
	if p.ListenTLS != nil {
		secure := tls.Server(conn, p.ListenTLS)
		ctx, cancel := context.WithTimeout(ctx, partingLimit)
		err := secure.HandshakeContext(ctx)
		if cancel(); err != nil {
			p.Log.Debug("TLS handshake failed", "client", conn.RemoteAddr(), "error", err)
			linger(conn)
			conn.Close()
			return
		}
		conn = secure
	} else {
		conn = quickio.Wrap(conn)
	}
	p.workers[number%len(p.workers)].newSession(conn, number, readsOnly).serve()
}

func (p *Proxy) eachWorker(f func(*worker)) {
	for _, w := range p.workers {
		w.do(func() { f(w) })
	}
}

func (p *Proxy) eachSession(f func(*session)) {
	p.eachWorker(func(w *worker) {
		for s := range w.sessions {
			f(s)
		}
	})
}

func (p *Proxy) reroute(routes *route.Map) {
	p.eachWorker(func(w *worker) { w.reroute(routes) })
	p.routes.Store(routes)
}

func (p *Proxy) sweep(ctx context.Context) {
	for {
		select {
		case <-time.After(sweepPeriod):
			p.eachWorker((*worker).sweep)
		case <-ctx.Done():
			return
		}
	}
}

func (p *Proxy) ready() error {
	switch routes := p.routes.Load(); {
	case p.stopping.Load():
		return errors.New("the proxy is shutting down")
	case routes.Home == route.None || routes.Problem != "":
		return errors.New(cmp.Or(routes.Problem, unconfirmed))
	}
	return nil
}

func (p *Proxy) dismissClients() {
	p.eachSession((*session).dismiss)
	impatience := time.AfterFunc(shutdownLimit, func() { p.eachSession((*session).close) })
	defer impatience.Stop()
	p.serving.Wait()
}
