package wire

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
	return port > 0 && port < 1<<16 && IsWord(host)
}

// IsWord reports whether s can be one field of an event, a hello or a config line.
func IsWord(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' || s[i] == ',' {
			return false
		}
	}
	return s != "" && len(s) <= 255
}
