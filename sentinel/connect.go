package sentinel

import (
	"cmp"
	"context"
	"net"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/gossip"
	"github.com/picket-ha/picket/sentinel/internal/link"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// peerPatience is how long a peer gets to answer before its link is redialled.
const peerPatience = time.Second

// connect sets up the links to other sentinels, and the gossip over them.
func (s *Sentinel) connect(c *config.Config) (err error) {
	s.network = &link.Network{
		ID: s.id, TLS: s.server.DialTLS, Source: net.ParseIP(c.BindSourceAddr), Announce: s.announce,
		Resolver: link.NewResolver(s.life, s.loop.worldChanged),
	}
	s.peers = s.network.NewPeers(s.life, peerLogin(c), link.PeerEvents{
		Changed: func() {
			s.loop.worldChanged()
			s.gossip.Nudge()
		},
		DownReply: func(name string, answer wire.DownReply) { s.loop.post(name, answer) },
	})
	var seeds []string
	for _, peer := range c.Peers {
		seeds = append(seeds, joinAddr(peer))
	}
	s.gossip, err = gossip.New(gossip.Config{
		ID: s.id, Links: s.peers, Seeds: seeds, Logger: s.log.Logger,
		Addr: func() string { return s.announce("") }, States: s.peerStates, History: s.history.All,
		Received: func(addr string, states []wire.PeerState) {
			for _, peerState := range states {
				s.loop.post(peerState.Group, wire.PeerStateReceived{Addr: addr, State: peerState})
			}
		},
		Recorded: func(r view.Failover) bool {
			news := s.directory.Load().byName[r.Group] != nil && s.record(r)
			if news {
				s.loop.post(r.Group, recorded{})
			}
			return news
		},
	})
	return err
}

// fromSource routes the doctor's and discovery's connections from bind-source-addr.
func (s *Sentinel) fromSource(_ context.Context, addr string) (string, net.IP, error) {
	return addr, s.network.Source, nil
}

// peerLogin falls back on our own password, as Redis Sentinel does.
func peerLogin(c *config.Config) *link.Login {
	if c.SentinelPass == "" {
		return &link.Login{Password: c.Server.RequirePass, DownAfter: peerPatience}
	}
	return &link.Login{User: c.SentinelUser, Password: c.SentinelPass, DownAfter: peerPatience}
}

// announce is the address that others are to use for this sentinel. localIP is
// our end of the connection that it will travel on; empty means the last such.
func (s *Sentinel) announce(localIP string) string {
	if last := s.lastLocalIP.Load(); localIP == "" && last != nil {
		localIP = *last
	} else if localIP != "" && last == nil {
		s.lastLocalIP.Store(&localIP)
	}
	c := s.config.Load()
	host := cmp.Or(c.AnnounceIP, s.listeningIP(localIP))
	if host == "" {
		return ""
	}
	return wire.JoinAddr(host, cmp.Or(c.AnnouncePort, s.peerPort()))
}

// peerPort is the port on which we speak as we dial: with TLS, or without.
func (s *Sentinel) peerPort() int {
	if s.server.DialTLS() != nil {
		return cmp.Or(s.server.TLSPort(), s.server.Port())
	}
	return cmp.Or(s.server.Port(), s.server.TLSPort())
}

// listeningIP is wanted if we listen there, and otherwise an IP where we do.
func (s *Sentinel) listeningIP(wanted string) string {
	var bound []net.IP
	for _, addr := range s.server.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok {
			bound = append(bound, tcp.IP)
		}
	}
	covers := func(ip net.IP) bool { return ip.IsUnspecified() || ip.String() == wanted }
	if len(bound) == 0 || slices.ContainsFunc(bound, covers) {
		return wanted
	}
	return bound[max(slices.IndexFunc(bound, func(ip net.IP) bool { return !ip.IsLoopback() }), 0)].String()
}

func (s *Sentinel) peerStates() []wire.PeerState {
	var states []wire.PeerState
	for _, w := range s.directory.Load().sorted {
		if peerState := w.peerState.Load(); peerState != nil {
			states = append(states, *peerState)
		}
	}
	return states
}

// record adds to the history, and reports whether r was news.
func (s *Sentinel) record(r view.Failover) bool {
	changed, first := s.history.Add(r)
	if first {
		s.metrics.Observe(r)
	}
	if changed {
		s.disk.requestRewrite()
	}
	return changed
}

func joinAddr(a config.Addr) string { return wire.JoinAddr(a.Host, a.Port) }

func splitAddr(addr string) config.Addr {
	host, port := wire.SplitAddr(addr)
	return config.Addr{Host: host, Port: port}
}
