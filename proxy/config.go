package proxy

import (
	"cmp"
	"crypto/tls"
	"errors"
	"log/slog"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/proxy/internal/relay"
)

// leastMaxLag leaves the proxy time to measure a replica's lag.
const leastMaxLag = 200 * time.Millisecond

// Config describes a proxy. It needs Listen, and either Group and Sentinels or
// Cluster. The fields match the flags of picket proxy, and the log and error
// replies call them by those names.
type Config struct {
	// Listen is where clients connect, as HOST:PORT. Port 0 takes a free one.
	Listen string
	// ListenTLS, if set, makes clients use TLS.
	ListenTLS *tls.Config
	// ReadListen, if set, is a second address, which serves reads from a group's replicas.
	ReadListen string
	// MaxLag is how far behind such a replica may be: at least 200 ms, and 2 s by default.
	MaxLag time.Duration
	// HTTPPort, if set, serves /metrics, /healthz and /readyz on the IP of Listen.
	HTTPPort int

	// Group names the group whose primary gets the requests.
	Group string
	// Sentinels lists all of the group's sentinels, as HOST:PORT.
	Sentinels []string
	// Cluster lists nodes of a cluster to start from, as HOST:PORT.
	Cluster []string

	// SentinelUser and SentinelPassword log in to the sentinels.
	SentinelUser, SentinelPassword string
	// NodeUser and NodePassword log in for the proxy's own questions to nodes.
	// They never serve a client's request.
	NodeUser, NodePassword string
	// TLS, if set, secures the connections to sentinels and nodes. Its
	// ServerName defaults to the host dialled.
	TLS *tls.Config
	// Timeout bounds each connection to those, and each answer to the proxy's
	// own questions. The default is 2 s.
	Timeout time.Duration

	// Hold is how long a request waits for a primary. The default is 10 s, and
	// with a negative value no request waits.
	Hold time.Duration
	// HoldBytes is the size of unanswered requests beyond which a client is not
	// read. The default is 1 MiB.
	HoldBytes int
	// ReplyTimeout is how long a node may be silent while it owes a reply that
	// does not block. The default is 30 s.
	ReplyTimeout time.Duration
	// CloseOnUncertain ends a client's connection in place of an -UNCERTAIN
	// reply, for clients that recover only from that. It is --on-uncertain close.
	CloseOnUncertain bool
	// ClientBufferBytes bounds the replies that a client has yet to read, and one
	// transaction. The default is 256 MiB.
	ClientBufferBytes int
	// MaxClients is the number beyond which clients are refused. The default is 10,000.
	MaxClients int

	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// check repeats no value, since a URL in place of an address may hold a password.
func (c Config) check() error {
	sharded := len(c.Cluster) > 0
	namesSentinels := len(c.Sentinels) > 0 || c.SentinelUser != "" || c.SentinelPassword != ""
	for _, rule := range []struct {
		broken  bool
		message string
	}{
		{!isAddr(c.Listen), "Listen needs the HOST:PORT at which clients connect, such as 127.0.0.1:6379"},
		{sharded == (c.Group != ""), "set either Group and Sentinels, or Cluster"},
		{!sharded && len(c.Sentinels) == 0, "Group needs Sentinels, the addresses of all the group's sentinels"},
		{sharded && namesSentinels, "a cluster's proxy asks no sentinel; its login is NodeUser and NodePassword"},
		{sharded && c.ReadListen != "", "ReadListen works only with Group"},
		{c.ReadListen != "" && !isAddr(c.ReadListen), "ReadListen must be HOST:PORT, such as 127.0.0.1:6380"},
		{!allAddrs(c.Sentinels), "each of Sentinels must be HOST:PORT, such as 10.0.0.1:26379"},
		{!allAddrs(c.Cluster), "each of Cluster must be HOST:PORT, such as 10.0.0.1:6379"},
		{c.ListenTLS != nil && !hasCertificate(c.ListenTLS), "ListenTLS needs Certificates, GetCertificate or GetConfigForClient"},
		{c.HTTPPort < 0 || c.HTTPPort > math.MaxUint16, "HTTPPort must be from 0 to 65535"},
		{c.MaxLag != 0 && c.MaxLag < leastMaxLag, "MaxLag must be at least " + leastMaxLag.String() + ", or 0 for the default"},
		{min(c.Timeout, c.ReplyTimeout) < 0, "Timeout and ReplyTimeout cannot be negative; 0 is the default"},
		{min(c.HoldBytes, c.ClientBufferBytes, c.MaxClients) < 0, "HoldBytes, ClientBufferBytes and MaxClients cannot be negative; 0 is the default"},
	} {
		if rule.broken {
			return errors.New("proxy.Config: " + rule.message)
		}
	}
	return nil
}

func isAddr(addr string) bool {
	_, port, _ := net.SplitHostPort(addr)
	_, err := strconv.ParseUint(port, 10, 16)
	return err == nil && !strings.ContainsAny(addr, "@/")
}

func allAddrs(addrs []string) bool {
	return !slices.ContainsFunc(addrs, func(addr string) bool { return !isAddr(addr) })
}

func hasCertificate(c *tls.Config) bool {
	return len(c.Certificates) > 0 || c.GetCertificate != nil || c.GetConfigForClient != nil
}

func (c Config) withDefaults() relay.Config {
	timeout := cmp.Or(c.Timeout, respclient.DefaultTimeout)
	return relay.Config{
		Listen: c.Listen, ReadListen: c.ReadListen, ListenTLS: c.ListenTLS, HTTPPort: c.HTTPPort,
		Group: c.Group, Sentinels: slices.Clone(c.Sentinels), Cluster: slices.Clone(c.Cluster),

		SentinelDialer:    respclient.Dialer{User: c.SentinelUser, Password: c.SentinelPassword, TLS: c.TLS, Timeout: timeout},
		NodeDialer:        respclient.Dialer{User: c.NodeUser, Password: c.NodePassword, TLS: c.TLS, Timeout: timeout},
		MaxLag:            cmp.Or(c.MaxLag, 2*time.Second),
		Hold:              max(cmp.Or(c.Hold, 10*time.Second), 0),
		HoldBytes:         cmp.Or(c.HoldBytes, 1<<20),
		ReplyTimeout:      cmp.Or(c.ReplyTimeout, 30*time.Second),
		ClientBufferBytes: cmp.Or(c.ClientBufferBytes, 256<<20),
		MaxClients:        cmp.Or(c.MaxClients, 10000),
		CloseOnUncertain:  c.CloseOnUncertain,
		Log:               cmp.Or(c.Logger, slog.Default()),
	}
}
