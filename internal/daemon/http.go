package daemon

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/picket-ha/picket/internal/version"
)

const (
	maxHTTPConns = 256 // per address; further ones wait in the listen queue
	maxScrapes   = 8
)

// NewRegistry returns a metrics registry that holds the Go runtime's and the
// process's figures, and picket_build_info.
func NewRegistry(role string) *prometheus.Registry {
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name:        "picket_build_info",
		Help:        "Always 1; the labels name the build and the role.",
		ConstLabels: prometheus.Labels{"version": version.Version, "commit": version.Commit(), "role": role},
	})
	build.Set(1)
	r := prometheus.NewRegistry()
	r.MustRegister(build, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return r
}

// NewMux returns the routes that every role serves; a role may add its own.
// /healthz answers while the process runs. /readyz answers 503, with the cause,
// while ready returns an error.
func NewMux(metrics prometheus.Gatherer, ready func() error) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// HTTPServer serves a role's http-port.
type HTTPServer struct {
	server  http.Server
	serving sync.WaitGroup
}

// ListenHTTP serves handler on port, at the IP of each TCP address in beside: the
// addresses on which the role's own port listens. Without any, it uses loopback.
// Port 0 serves nothing. A handler that streams must lift the write deadline with
// http.ResponseController.
func ListenHTTP(port int, beside []net.Addr, handler http.Handler, log *slog.Logger) (*HTTPServer, error) {
	s := &HTTPServer{server: http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}
	if port == 0 {
		return s, nil
	}
	for _, addr := range onPort(beside, port) {
		network := "tcp6"
		if addr.IP.To4() != nil {
			network = "tcp4"
		}
		listener, err := net.ListenTCP(network, addr)
		if err != nil {
			s.Close()
			return nil, fmt.Errorf("http-port %d: %w", port, err)
		}
		log.Info("serving HTTP", "addr", listener.Addr().String())
		s.serving.Go(func() { _ = s.server.Serve(netutil.LimitListener(listener, maxHTTPConns)) }) // ends at Close
	}
	return s, nil
}

// onPort returns the distinct IPs of addrs, each with the given port.
func onPort(addrs []net.Addr, port int) []*net.TCPAddr {
	var moved []*net.TCPAddr
	seen := map[string]bool{}
	for _, addr := range addrs {
		if tcp, ok := addr.(*net.TCPAddr); ok && !seen[tcp.IP.String()] {
			seen[tcp.IP.String()] = true
			moved = append(moved, &net.TCPAddr{IP: tcp.IP, Zone: tcp.Zone, Port: port})
		}
	}
	if len(moved) == 0 {
		return []*net.TCPAddr{{IP: net.IPv4(127, 0, 0, 1), Port: port}}
	}
	return moved
}

// Close stops listening and closes every connection.
func (s *HTTPServer) Close() {
	s.server.Close()
	s.serving.Wait()
}
