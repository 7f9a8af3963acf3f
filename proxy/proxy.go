// Package proxy gives clients that know neither Sentinel nor Cluster one fixed
// address. It follows the primary of a group, or routes by hash slot in a cluster.
//
// While there is no primary it holds requests. It repeats one only when that
// cannot apply it twice; otherwise the client gets -UNCERTAIN. Clients log in as
// they would on a node. Any number of proxies can run in one process.
package proxy

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"github.com/picket-ha/picket/proxy/internal/relay"
)

// Proxy is one proxy.
type Proxy struct {
	relay *relay.Proxy
	ran   atomic.Bool
}

// New checks the config and opens the ports. It needs no sentinel or node to be
// up. Call Run next, which is also what closes the ports.
func New(c Config) (*Proxy, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	listening, err := relay.Listen(c.withDefaults())
	if err != nil {
		return nil, err
	}
	return &Proxy{relay: listening}, nil
}

// Addr is the address of Config.Listen, with the port that was chosen if that was 0.
func (p *Proxy) Addr() net.Addr { return p.relay.Addr() }

// Run serves clients until ctx ends. It then gives the requests that it has read
// a few seconds to finish, and returns once all that it started has stopped.
// Run may be called once.
func (p *Proxy) Run(ctx context.Context) error {
	if p.ran.Swap(true) {
		return errors.New("a Proxy runs only once: make another with New")
	}
	p.relay.Run(ctx)
	return nil
}
