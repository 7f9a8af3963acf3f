package fleettest

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
)

// A Host is an address in a lab; in an isolated lab, a network namespace.
type Host struct {
	IP string

	lab *Lab
	ns  *namespace
}

// Addr joins the host's IP address and a port.
func (h *Host) Addr(port int) string { return net.JoinHostPort(h.IP, strconv.Itoa(port)) }

// FreePort returns a port on which nothing listens.
func (h *Host) FreePort() int {
	h.lab.T.Helper()
	ln := h.Listen()
	Check(h.lab.T, ln.Close())
	return ln.Addr().(*net.TCPAddr).Port
}

// Listen listens on a free TCP port of the host. The caller closes the listener.
func (h *Host) Listen() (ln net.Listener) {
	h.lab.T.Helper()
	Eventually(h.lab.T, "a port is free on "+h.IP, func() (err error) {
		ln, err = h.ListenOn(nextPort())
		return err
	})
	return ln
}

// ListenOn listens on one TCP port of the host. The caller closes the listener.
func (h *Host) ListenOn(port int) (ln net.Listener, err error) {
	err = h.do(func() error {
		ln, err = new(net.ListenConfig).Listen(context.Background(), "tcp", h.Addr(port))
		return err
	})
	return ln, err
}

// Dial connects from this host to an IP address, or to a name in the lab's DNS.
func (h *Host) Dial(ctx context.Context, network, addr string) (conn net.Conn, err error) {
	name, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	ip := name
	if h.lab.DNS != nil && net.ParseIP(name) == nil {
		ip = h.lab.DNS.lookup(name)
	}
	if parsed := net.ParseIP(ip); parsed == nil || !h.lab.isolated() && !parsed.IsLoopback() {
		return nil, fmt.Errorf("%s is not in the lab", addr)
	}
	err = h.do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(ip, port))
		return err
	})
	return conn, err
}

// Cut silently drops all packets between this host and each of the others.
func (h *Host) Cut(others ...*Host) {
	h.lab.T.Helper()
	h.lab.Split([]*Host{h}, others)
}

// Split silently drops all packets between the two sides, from one moment on.
func (l *Lab) Split(side, otherSide []*Host) {
	l.T.Helper()
	l.filter(dropRules(side, otherSide) + dropRules(otherSide, side))
}

// Ignore drops the packets that reach this host from the other, but not those that go back.
func (h *Host) Ignore(other *Host) {
	h.lab.T.Helper()
	h.lab.filter(dropRules([]*Host{other}, []*Host{h}))
}

func dropRules(from, to []*Host) (rules string) {
	for _, source := range from {
		for _, destination := range to {
			rules += fmt.Sprintf("ip saddr %s ip daddr %s drop; ", source.IP, destination.IP)
		}
	}
	return rules
}

// filter adds rules to the bridge, where no host can tell that its packets are dropped.
func (l *Lab) filter(rules string) {
	l.T.Helper()
	l.Observer.nft("table bridge cuts { chain pass { type filter hook forward priority 0; %s }; }", rules)
}

// Rejoin lets these hosts reach each other, whatever is cut, until the next Heal.
func (l *Lab) Rejoin(hosts ...*Host) {
	l.T.Helper()
	ips := make([]string, len(hosts))
	for i, h := range hosts {
		ips[i] = h.IP
	}
	l.Observer.nft("insert rule bridge cuts pass ip saddr { %[1]s } ip daddr { %[1]s } accept", strings.Join(ips, ", "))
}

// Heal ends every cut.
func (l *Lab) Heal() {
	l.T.Helper()
	l.Observer.nft("add table bridge cuts; flush table bridge cuts")
}

// Forward makes the host a NAT gateway that passes connections to its port on to the process.
func (h *Host) Forward(port int, to *Process) {
	h.lab.T.Helper()
	h.nft(`table ip gateway {
		chain in { type nat hook prerouting priority -100; tcp dport %d dnat to %s; }
		chain out { type nat hook postrouting priority 100; masquerade; }
	}`, port, to.Host.Addr(to.Port))
	Check(h.lab.T, h.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0o600) }))
}

// Divert sends the host's new connections to the process through a proxy, without its knowledge.
func (h *Host) Divert(to *Process, through *Proxy) {
	h.lab.T.Helper()
	h.nft(`table ip divert { chain out { type nat hook output priority -100; ip daddr %s tcp dport %d dnat to %s; }; }`,
		to.Host.IP, to.Port, through.Addr())
}

func (h *Host) do(f func() error) error {
	if h.ns == nil {
		return f()
	}
	return h.ns.do(f)
}

func (h *Host) isolate() {
	t := h.lab.T
	t.Helper()
	ns, err := newNamespace()
	Check(t, err)
	t.Cleanup(func() { Check(t, ns.close()) })
	h.ns = ns
	h.ip("link set dev lo up")
}

func (h *Host) ip(commands ...string) {
	h.lab.T.Helper()
	h.administer(strings.Join(commands, "\n"), "ip", "-batch", "-")
}

func (h *Host) nft(format string, args ...any) {
	h.lab.T.Helper()
	h.administer(fmt.Sprintf(format, args...), "nft", "-f", "-")
}

// administer changes the host's network, which must never be the machine's own.
func (h *Host) administer(script, program string, args ...string) {
	t := h.lab.T
	t.Helper()
	if h.ns == nil {
		t.Fatalf("changing the network needs an isolated lab")
	}
	cmd := Command(Need(t, program), args...)
	cmd.Stdin = strings.NewReader(script + "\n")
	Check(t, h.ns.do(func() error {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s %q: %w: %s", program, script, err, out)
		}
		return nil
	}))
}
