package group

import (
	"net"
	"net/netip"
	"strconv"
)

// SplitAddr splits a host:port that is known to be well formed.
func SplitAddr(addr string) (host string, port int) {
	host, digits, _ := net.SplitHostPort(addr)
	port, _ = strconv.Atoi(digits)
	return host, port
}

// JoinAddr gives one spelling to each IP and port.
func JoinAddr(host string, port int) string {
	if ip, err := netip.ParseAddr(host); err == nil {
		host = ip.Unmap().String()
	}
	return net.JoinHostPort(host, strconv.Itoa(port))
}

// ValidAddr reports whether addr can stand in events, hellos and config files.
func ValidAddr(addr string) bool {
	host, port := SplitAddr(addr)
	return port > 0 && port < 1<<16 && isWord(host)
}

func isWord(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' || s[i] == ',' {
			return false
		}
	}
	return s != "" && len(s) <= 255
}

// hostname is addr's host, if that is not an IP.
func hostname(addr string) (string, bool) {
	if _, err := netip.ParseAddrPort(addr); err == nil {
		return "", false
	}
	host, _ := SplitAddr(addr)
	return host, true
}

// resolved is addr with its name replaced by its IP, if that is known.
func (g *Group) resolved(addr string) string {
	if host, named := hostname(addr); named {
		if ip, _ := g.world.Resolve(host); ip != "" {
			_, port := SplitAddr(addr)
			return JoinAddr(ip, port)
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
