package relay

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/picket-ha/picket/internal/daemon"
)

// Why the proxy answers a request with an error of its own.
const (
	failedUncertain   = "uncertain"
	failedExpired     = "expired"
	failedOvertaken   = "overtaken"
	failedUnsupported = "unsupported"
	failedAbandoned   = "abandoned"
)

// What a client has lost, when the proxy disconnects it to say so.
const (
	lostReply    = "uncertain"
	lostWait     = "blocked"
	lostMessages = "subscribed"
	lostTracking = "tracking"
)

type metrics struct {
	registry          *prometheus.Registry
	repeated, failed  *prometheus.CounterVec
	disconnected      *prometheus.CounterVec
	rejected, dropped prometheus.Counter
}

func newMetrics(p *Proxy) metrics {
	registry := daemon.NewRegistry("proxy")
	factory := promauto.With(registry)
	opts := func(name, help string) prometheus.Opts {
		return prometheus.Opts{Name: "picket_proxy_" + name, Help: help}
	}
	gauge := func(name, help string, read func() int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts(opts(name, help)), func() float64 { return float64(read()) })
	}
	byReason := func(name, help string, reasons ...string) *prometheus.CounterVec {
		counters := factory.NewCounterVec(prometheus.CounterOpts(opts(name, help)), []string{"reason"})
		for _, reason := range reasons {
			counters.WithLabelValues(reason)
		}
		return counters
	}
	sum := func(of func(*worker) int) func() int {
		return func() (total int) {
			p.eachWorker(func(w *worker) { total += of(w) })
			return total
		}
	}

	gauge("ready", "1 while every request has a primary to go to.", func() int {
		if p.ready() != nil {
			return 0
		}
		return 1
	})
	gauge("clients", "Connected clients.", sum(func(w *worker) int { return len(w.sessions) }))
	gauge("held_clients", "Clients that wait for a primary.", sum(func(w *worker) int { return len(w.held) }))
	gauge("node_connections", "Connections to nodes that carry clients' requests.", sum(func(w *worker) int { return len(w.links) }))
	gauge("read_replicas", "Replicas within the lag limit.", func() int { return len(p.routes.Load().Readers) })
	factory.NewCounterFunc(prometheus.CounterOpts(opts("requests_total", "Commands read from clients.")), func() (total float64) {
		p.eachWorker(func(w *worker) { total += float64(w.requests) })
		return total
	})
	return metrics{
		registry: registry,
		repeated: byReason("repeated_requests_total", "Further attempts at requests that had had no effect.",
			kindRefused, kindRedirected, kindUnsent, kindLostRead),
		failed: byReason("failed_requests_total", "Requests that the proxy answered with an error of its own.",
			failedUncertain, failedExpired, failedOvertaken, failedUnsupported, failedAbandoned),
		disconnected: byReason("disconnected_clients_total", "Clients disconnected to tell them of something that could not move to a new primary.",
			lostReply, lostWait, lostMessages, lostTracking),
		rejected: factory.NewCounter(prometheus.CounterOpts(opts("rejected_clients_total", "Connections refused at the limit of clients."))),
		dropped: factory.NewCounter(prometheus.CounterOpts(opts("dropped_clients_total",
			"Clients disconnected at a limit on their buffers, or because their subscriptions were refused."))),
	}
}
