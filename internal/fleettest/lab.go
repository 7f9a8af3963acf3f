package fleettest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// A Lab owns the hosts, processes and files of one test.
type Lab struct {
	T   T
	Dir string
	// Observer is where the test's own connections come from. No partition affects it.
	Observer *Host
	// DNS is nil until [Lab.UseHostnames].
	DNS *DNS
	// CA is nil until [Lab.UseTLS].
	CA *CA
	// Program is the picket that processes run, unless they name their own. It defaults to [Binary].
	Program string

	subnet    string
	hostCount int

	mu        sync.Mutex
	processes []*Process
}

// NewLab returns a lab on loopback. On Linux each host has its own address there.
// With -short, the first process that it prepares skips the test.
func NewLab(t T) *Lab {
	l := &Lab{T: t, Dir: t.TempDir(), subnet: fmt.Sprintf("127.%d.%d.", 1+rand.N(254), rand.N(256))}
	l.Observer = &Host{IP: "127.0.0.1", lab: l}
	t.Cleanup(l.close)
	return l
}

// NewIsolatedLab returns a lab in which each host is a network namespace on a
// private bridge, so that hosts can be cut off from each other.
func NewIsolatedLab(t T) *Lab {
	t.Helper()
	NeedNamespaces(t)
	l := NewLab(t)
	l.subnet = "10.77.0."
	l.Observer = &Host{IP: l.subnet + "254", lab: l}
	l.Observer.isolate()
	// Without an address of its own, a bridge takes the lowest of its ports'. A new host
	// could change it, and the others would not reach the observer until their ARP entries expired.
	l.Observer.ip("link add name hub address 02:00:00:00:00:fe type bridge", "addr add "+l.Observer.IP+"/24 dev hub", "link set dev hub up")
	return l
}

// NewHost returns a host with an address that the lab has not used before.
func (l *Lab) NewHost() *Host {
	l.T.Helper()
	l.hostCount++
	h := &Host{IP: l.subnet + strconv.Itoa(l.hostCount), lab: l}
	switch {
	case l.isolated():
		h.isolate()
		port := fmt.Sprint("port", l.hostCount)
		l.Observer.ip("link add name "+port+" type veth peer name eth0 netns "+h.ns.path(), "link set dev "+port+" master hub up")
		h.ip("addr add "+h.IP+"/24 dev eth0", "link set dev eth0 up")
	case runtime.GOOS != "linux" || l.Observer.IP == "::1":
		h.IP = l.Observer.IP
	}
	return h
}

// UseIPv6 puts all new hosts of a loopback lab on ::1.
func (l *Lab) UseIPv6() {
	l.T.Helper()
	ln, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "[::1]:0")
	if err != nil {
		Missing(l.T, "needs IPv6 on loopback: %v", err)
	}
	ln.Close()
	l.Observer.IP = "::1"
}

func (l *Lab) isolated() bool { return l.Observer.ns != nil }

// Dial connects from the observer. It fits the Dialer option of client libraries.
func (l *Lab) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	return l.Observer.Dial(ctx, network, addr)
}

// At returns the newest process that is known by the address, or nil.
func (l *Lab) At(addr string) *Process {
	for _, p := range slices.Backward(l.all()) {
		if p.Addr() == addr {
			return p
		}
	}
	return nil
}

func (l *Lab) all() []*Process {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.processes)
}

const logTailLines = 40

func (l *Lab) close() {
	for _, p := range l.all() {
		p.Signal(syscall.SIGKILL) // all at once, or the logs would end with each other's deaths
	}
	for _, p := range l.all() {
		p.Kill()
		if report := crashReport(p.Log()); report != "" {
			l.T.Errorf("%s crashed or raced:\n%s", p, report)
		}
	}
	if !l.T.Failed() {
		return
	}
	for _, p := range l.all() {
		if p.run.Load() == nil {
			continue
		}
		lines := strings.Split(strings.TrimSpace(p.Log()), "\n")
		l.T.Logf("the log of %s (%s) ends:\n%s", p, p.Addr(), strings.Join(lines[max(0, len(lines)-logTailLines):], "\n"))
	}
}

// crashReport returns the start of the first race report or panic in a log.
func crashReport(log string) string {
	const maxBytes = 6000
	for _, mark := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
		if i := strings.Index(log, mark); i >= 0 {
			return log[i:min(len(log), i+maxBytes)]
		}
	}
	return ""
}

// Ports come from below the range that kernels use for outgoing connections,
// so a killed process finds its port still free when it restarts.
const firstPort, portCount = 10000, 16000

var (
	portBase   = rand.N(portCount)
	portsTaken atomic.Int64
)

func nextPort() int { return firstPort + (portBase+int(portsTaken.Add(1)))%portCount }
