package cli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/tlsconf"
	"github.com/picket-ha/picket/proxy"
)

// minLag leaves the proxy time to measure it.
const minLag = 200 * time.Millisecond

// proxyFlags is the command line of picket proxy.
type proxyFlags struct {
	proxy.Config
	process                 daemon.Config
	holdBytes, clientBuffer string
	tls                     tlsFlags
	listenTLS               bool
	authClients             string
	onUncertain             string
}

func newProxy() *cobra.Command {
	f := &proxyFlags{}
	cmd := &cobra.Command{
		Use:   "proxy --listen ADDR (--sentinel ADDRS --group NAME | --cluster ADDRS)",
		Short: "Give clients that know neither Sentinel nor Cluster one fixed address",
		Long: `Give clients that know neither Sentinel nor Cluster one fixed address.

With --group the proxy follows that group's primary; with --cluster it routes by hash slot.
While there is no primary it holds requests. It repeats one only when that cannot apply it
twice; otherwise the client gets -UNCERTAIN. Clients log in as they would on a node.`,
		Example: `  picket proxy --listen 127.0.0.1:6379 --sentinel s1,s2,s3 --group cache --read-listen 127.0.0.1:6380
  picket proxy --listen 127.0.0.1:6379 --cluster n1:7000,n2:7000 --http-port 9122`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if err := f.check(cmd.Flags()); err != nil {
				return oneLine(err)
			}
			return daemon.Run(cmd.Context(), f.process, f.run)
		}),
	}
	f.define(cmd.Flags())
	return cmd
}

func (f *proxyFlags) define(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.StringVar(&f.Listen, "listen", "", "where clients connect, as `HOST:PORT`; :PORT is every address")
	flags.StringVar(&f.Group, "group", "", "follow the primary of the group with this `NAME`")
	flags.StringSliceVarP(&f.Sentinels, "sentinel", "s", nil, "all of the group's sentinels, as `HOST:PORT,...`")
	flags.StringSliceVar(&f.Cluster, "cluster", nil, "route for the cluster of these nodes, as `HOST:PORT,...`")
	flags.StringVar(&f.ReadListen, "read-listen", "", "serve reads from the group's replicas at `HOST:PORT`")
	flags.DurationVar(&f.MaxLag, "max-lag", 2*time.Second, "how far behind such a replica may be")
	flags.DurationVar(&f.Hold, "hold", 10*time.Second, "how long a request waits for a primary")
	flags.StringVar(&f.holdBytes, "hold-bytes", "1mb", "stop reading a client whose unanswered requests pass this `SIZE`")
	flags.StringVar(&f.onUncertain, "on-uncertain", "error", "whether a request that may have run gets -UNCERTAIN or a closed connection: `error|close`")
	flags.DurationVar(&f.ReplyTimeout, "reply-timeout", 30*time.Second, "how long a node may be silent while it owes a reply")
	flags.DurationVar(&f.Timeout, "timeout", respclient.DefaultTimeout, "how long to wait for each connection, and each answer to the proxy's own questions")
	flags.StringVar(&f.clientBuffer, "client-buffer", "256mb", "drop a client whose unread replies pass this `SIZE`")
	flags.IntVar(&f.MaxClients, "max-clients", 10000, "refuse clients beyond `N`")
	flags.StringVar(&f.SentinelUser, "user", "", "the sentinels' ACL `USER`")
	flags.StringVar(&f.SentinelPassword, "password", "", "the sentinels' `PASSWORD`; ps shows a flag, so prefer the variable")
	flags.StringVar(&f.NodeUser, "node-user", "", "the ACL `USER` for the proxy's own questions to nodes")
	flags.StringVar(&f.NodePassword, "node-password", "", "its `PASSWORD`")
	flags.BoolVar(&f.tls.on, "tls", false, "use TLS to the sentinels and nodes")
	flags.BoolVar(&f.listenTLS, "listen-tls", false, "require TLS of clients")
	flags.StringVar(&f.tls.cert, "tls-cert", "", "the `FILE` of the proxy's certificate")
	flags.StringVar(&f.tls.key, "tls-key", "", "the `FILE` of its key")
	flags.StringVar(&f.tls.ca, "tls-ca-cert", "", "trust the authorities in this `FILE`")
	flags.StringVar(&f.authClients, "tls-auth-clients", "yes", "whether clients need a certificate: `yes|no|optional`")
	flags.IntVar(&f.HTTPPort, "http-port", 0, "serve /metrics, /healthz and /readyz on this `PORT` of the --listen address")
	flags.StringVar(&f.process.LogLevel, "loglevel", "notice", "the least important messages to log: `verbose|notice|warning|nothing`")
	flags.StringVar(&f.process.LogFormat, "log-format", "text", "`text|json`")
	for _, name := range []string{"sentinel", "user", "password", "node-user", "node-password"} {
		fromEnvironment(flags.Lookup(name))
	}
	f.process.Supervised = "auto"
}

func (f *proxyFlags) check(flags *pflag.FlagSet) error {
	if err := readEnvironment(flags); err != nil {
		return err
	}
	sharded, secure := len(f.Cluster) > 0, f.listenTLS || f.tls.on
	for _, rule := range []struct {
		broken  bool
		message string
	}{
		{f.Listen == "", "--listen needs the address at which clients connect, such as 127.0.0.1:6379"},
		{sharded == (f.Group != ""), "give either --group and --sentinel, or --cluster"},
		{!sharded && len(f.Sentinels) == 0, "--group needs --sentinel HOST:PORT,..."},
		{sharded && slices.ContainsFunc([]string{"sentinel", "user", "password"}, flags.Changed), "a cluster's proxy asks no sentinel; its login is --node-user and --node-password"},
		{sharded && f.ReadListen != "", "--read-listen works only with --group"},
		{f.ReadListen == "" && flags.Changed("max-lag"), "--max-lag has no effect without --read-listen"},
		{f.MaxLag < minLag, fmt.Sprintf("--max-lag must be at least %v", minLag)},
		{f.Hold < 0, "--hold cannot be negative"},
		{f.onUncertain != "error" && f.onUncertain != "close", "--on-uncertain is error or close"},
		{f.ReplyTimeout <= 0 || f.Timeout <= 0 || f.MaxClients <= 0, "--reply-timeout, --timeout and --max-clients must be above zero"},
		{f.HTTPPort < 0 || f.HTTPPort > math.MaxUint16, "--http-port must be from 0 to 65535"},
		{!secure && f.tls != tlsFlags{}, "say where TLS is to be used: --tls for the sentinels and nodes, --listen-tls for clients"},
		{f.listenTLS && f.tls.cert == "", "--listen-tls needs --tls-cert and --tls-key"},
		{f.tls.cert != "" && f.tls.ca == "" && (f.tls.on || f.authClients != "no"), "--tls-cert needs --tls-ca-cert, the authority of the peers' certificates"},
		{!f.listenTLS && flags.Changed("tls-auth-clients"), "--tls-auth-clients has no effect without --listen-tls"},
		{!slices.Contains([]string{"yes", "no", "optional"}, f.authClients), "--tls-auth-clients is yes, no or optional"},
		{!slices.Contains([]string{"debug", "verbose", "notice", "warning", "nothing"}, f.process.LogLevel), "--loglevel is verbose, notice, warning or nothing"},
		{!slices.Contains([]string{"text", "json"}, f.process.LogFormat), "--log-format is text or json"},
	} {
		if rule.broken {
			return usagef("%s", rule.message)
		}
	}
	if sharded { // the environment may hold these for other commands
		f.Sentinels, f.SentinelUser, f.SentinelPassword = nil, "", ""
	}
	f.CloseOnUncertain = f.onUncertain == "close"
	if f.Hold == 0 {
		f.Hold = -1 // zero would be the default
	}
	return cmp.Or(
		checkListen("--listen", f.Listen), checkListen("--read-listen", f.ReadListen),
		parseAddrs(f.Sentinels, sentinelPort), parseAddrs(f.Cluster, nodePort),
		parseSize("--hold-bytes", f.holdBytes, &f.HoldBytes), parseSize("--client-buffer", f.clientBuffer, &f.ClientBufferBytes),
	)
}

func checkListen(flag, addr string) error {
	_, port, _ := net.SplitHostPort(addr)
	if _, err := strconv.ParseUint(port, 10, 16); addr != "" && (err != nil || strings.ContainsAny(addr, "@/")) {
		return usagef("%s is HOST:PORT, [IPV6]:PORT or :PORT", flag)
	}
	return nil
}

func parseSize(flag, text string, size *int) error {
	n, err := conffile.ParseBytes(text)
	if err != nil || n <= 0 || n > math.MaxInt {
		return usagef("%s is %q; write a size above zero, such as 64kb or 1mb", flag, text)
	}
	*size = int(n)
	return nil
}

func (f *proxyFlags) run(ctx context.Context) error {
	log, err := daemon.OpenLog(f.process, nil)
	if err != nil {
		return err
	}
	defer log.Flush()
	if err := f.loadTLS(log.Logger); err != nil {
		return err
	}
	f.Logger = log.Logger
	p, err := proxy.New(f.Config)
	if err != nil {
		return err
	}
	return p.Run(ctx)
}

func (f *proxyFlags) loadTLS(log *slog.Logger) (err error) {
	if f.tls.cert == "" {
		f.TLS, err = f.tls.config()
		return err
	}
	store, err := tlsconf.Load(tlsconf.Config{
		CertFile: f.tls.cert, KeyFile: cmp.Or(f.tls.key, f.tls.cert), CACertFile: f.tls.ca, AuthClients: f.authClients, SessionCaching: true,
	}, log)
	if err != nil {
		return err
	}
	if f.listenTLS {
		f.ListenTLS = store.ServerConfig()
	}
	if f.tls.on {
		f.TLS = store.ClientConfig()
	}
	if f.tls.on && (!f.listenTLS || f.authClients != "yes") {
		log.Warn("clients need no certificate, and reach the nodes under the proxy's: the nodes should require a password too")
	}
	return nil
}
