package group

import (
	"fmt"

	"github.com/picket-ha/picket/sentinel/internal/wire"
)

func (g *Group) emit(name, payload string) {
	g.out.Events = append(g.out.Events, Event{name, payload})
}

func (g *Group) hostAndPort(addr string) string {
	host, port := wire.SplitAddr(g.announced(addr))
	return fmt.Sprintf("%s %d", host, port)
}

// Describe is the group as events name it.
func (g *Group) Describe() string {
	return fmt.Sprintf("master %s %s", g.name, g.hostAndPort(g.eventPrimary))
}

// describe is a node as events name it.
func (g *Group) describe(n *node) string {
	if n.Addr == g.eventPrimary {
		return g.Describe()
	}
	return g.describeMember("slave", g.announced(n.Addr), n.Addr)
}

func (g *Group) describePeer(p *peer) string { return g.describeMember("sentinel", p.ID, p.Addr) }

func (g *Group) describeMember(kind, name, addr string) string {
	return fmt.Sprintf("%s %s %s @ %s %s", kind, name, g.hostAndPort(addr), g.name, g.hostAndPort(g.eventPrimary))
}
