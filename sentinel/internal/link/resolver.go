package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	lookupPeriod  = 2 * time.Second
	lookupTimeout = 2 * time.Second
	// slowLookup is how long a lookup runs before the DNS server is doubted.
	slowLookup = 250 * time.Millisecond
	unusedFor  = time.Minute
)

var errNotResolved = errors.New("the lookup has not finished")

// Resolver keeps host names resolved in the background. A name keeps its last
// address while lookups fail, so a DNS outage does not stop a failover.
type Resolver struct {
	ctx     context.Context
	changed func()
	running sync.WaitGroup

	mu    sync.Mutex
	names map[string]*name
}

type name struct {
	ip     string
	err    error
	usedAt time.Time
	// askedAt is when the lookup under way began; zero between lookups.
	askedAt time.Time
	first   chan struct{} // closed after the first lookup
}

// NewResolver returns a Resolver that works until ctx ends, and calls changed
// whenever an answer does.
func NewResolver(ctx context.Context, changed func()) *Resolver {
	return &Resolver{ctx: ctx, changed: changed, names: make(map[string]*name)}
}

// Wait returns once the context has ended and the lookups have stopped.
func (r *Resolver) Wait() { r.running.Wait() }

// Resolve gives the last known IP of host, and the error of the latest lookup.
func (r *Resolver) Resolve(host string) (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.use(host)
	return n.ip, n.err
}

// Fallback gives the last known IP of host while its lookups fail or hang, and otherwise "".
func (r *Resolver) Fallback(host string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.names[host]
	if n == nil {
		return ""
	}
	if hangs := !n.askedAt.IsZero() && time.Since(n.askedAt) > slowLookup; n.err == nil && !hangs {
		return ""
	}
	return n.ip
}

func (r *Resolver) use(host string) *name {
	n := r.names[host]
	if n == nil {
		n = &name{first: make(chan struct{})}
		r.names[host] = n
		r.running.Go(func() { r.follow(host, n) })
	}
	n.usedAt = time.Now()
	return n
}

// Lookup is Resolve for a caller that can wait for a first answer. An IP is its own answer.
func (r *Resolver) Lookup(ctx context.Context, host string) (string, error) {
	if _, err := netip.ParseAddr(host); err == nil {
		return host, nil
	}
	r.mu.Lock()
	first := r.use(host).first
	r.mu.Unlock()
	select {
	case <-first:
	case <-ctx.Done():
	}
	switch ip, err := r.Resolve(host); {
	case ip != "":
		return ip, nil
	case err != nil:
		return "", err
	}
	return "", errNotResolved
}

func (r *Resolver) follow(host string, n *name) {
	for round := 0; ; round++ {
		r.mu.Lock()
		n.askedAt = time.Now()
		r.mu.Unlock()
		ctx, cancel := context.WithTimeout(r.ctx, lookupTimeout)
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		cancel()
		changed, unused := r.record(host, n, ips, err)
		if round == 0 {
			close(n.first)
		}
		if changed {
			r.changed()
		}
		if unused || !sleep(r.ctx, lookupPeriod) {
			return
		}
	}
}

func (r *Resolver) record(host string, n *name, ips []netip.Addr, err error) (changed, unused bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n.askedAt = time.Time{}
	// The full error names a source port, and would be news every time.
	if dnsErr, ok := errors.AsType[*net.DNSError](err); ok && dnsErr.IsNotFound {
		err = errors.New("no such host")
	} else if err != nil {
		err = errors.New("the DNS server does not answer, or fails")
	}
	changed, n.err = (err == nil) != (n.err == nil), err
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	if len(ips) > 0 && !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return ip.String() == n.ip }) {
		// The lowest puts IPv4 first, and is the same on every sentinel.
		n.ip, changed = slices.MinFunc(ips, netip.Addr.Compare).String(), true
	}
	if unused = time.Since(n.usedAt) > unusedFor; unused {
		delete(r.names, host)
	}
	return changed, unused
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
