package mesh

import (
	"crypto/sha256"
	"net/netip"
	"sync"

	"github.com/hashicorp/memberlist"
)

const maxRoutes = 4096

// alias is the address by which memberlist knows a member: a private IPv6
// address made from its id, and never dialled. memberlist wants IPs, and
// refuses a member that moves; with aliases, members may have host names and
// change address freely.
func alias(id string) netip.AddrPort {
	sum := sha256.Sum256([]byte(id))
	sum[0] = 0xfd
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(sum[:16])), 1)
}

// directory maps aliases to real addresses, and follows who is alive.
type directory struct {
	self string

	mu     sync.Mutex
	own    string
	routes map[string]string
	alive  map[string]bool
}

func newDirectory(self, addr string) *directory {
	return &directory{self: self, own: addr, routes: make(map[string]string), alive: make(map[string]bool)}
}

// learn notes a member's address. Hearsay replaces only that of a dead member.
func (d *directory) learn(id, addr string, proven bool) {
	key := alias(id).String()
	d.mu.Lock()
	defer d.mu.Unlock()
	_, known := d.routes[key]
	if addr != "" && (known && (proven || !d.alive[id]) || !known && len(d.routes) < maxRoutes) {
		d.routes[key] = addr
	}
}

func (d *directory) route(alias string) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.routes[alias]
}

func (d *directory) setOwn(addr string) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	changed, d.own = d.own != addr, addr
	return changed
}

func (d *directory) ownAddr() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.own
}

func (d *directory) size() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.alive) + 1
}

func (d *directory) members() []Member {
	d.mu.Lock()
	defer d.mu.Unlock()
	members := make([]Member, 0, len(d.alive))
	for id := range d.alive {
		members = append(members, Member{id, d.routes[alias(id).String()]})
	}
	return members
}

func (d *directory) NotifyJoin(n *memberlist.Node) {
	if n.Name == d.self {
		return
	}
	if d.route(alias(n.Name).String()) == "" {
		d.learn(n.Name, string(n.Meta), false)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.alive[n.Name] = true
}

func (d *directory) NotifyUpdate(n *memberlist.Node) { d.learn(n.Name, string(n.Meta), true) }

func (d *directory) NotifyLeave(n *memberlist.Node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.alive, n.Name)
	delete(d.routes, alias(n.Name).String())
}
