package group

import (
	"net/netip"

	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// hostname is addr's host, if that is not an IP.
func hostname(addr string) (string, bool) {
	if _, err := netip.ParseAddrPort(addr); err == nil {
		return "", false
	}
	host, _ := wire.SplitAddr(addr)
	return host, true
}

// resolved is addr with its name replaced by its IP, if that is known.
func (g *Group) resolved(addr string) string {
	if host, named := hostname(addr); named {
		if ip, _ := g.world.Resolve(host); ip != "" {
			_, port := wire.SplitAddr(addr)
			return wire.JoinAddr(ip, port)
		}
	}
	return addr
}

// announced is addr as clients, replicas and Redis Sentinels are to get it.
func (g *Group) announced(addr string) string {
	if g.settings.AnnounceHostnames {
		return addr
	}
	return g.resolved(addr)
}

// node is the node known by exactly this address.
func (g *Group) node(addr string) *node {
	for _, n := range g.nodes {
		if n.Addr == addr {
			return n
		}
	}
	return nil
}

// find is the node that addr leads to, under any of its names.
func (g *Group) find(addr string) *node {
	if n := g.node(addr); n != nil || addr == "" {
		return n
	}
	ip := g.resolved(addr)
	for _, n := range g.nodes {
		if g.resolved(n.Addr) == ip {
			return n
		}
	}
	return g.aliases[addr]
}

// Supervises reports whether addr is the primary, under any of its names.
func (g *Group) Supervises(addr string) bool { return g.find(addr) == g.primary }
