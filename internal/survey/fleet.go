// Package survey asks a fleet's sentinels, Picket's or Redis's, what they know,
// and optionally its nodes how they are set up. A survey changes nothing.
//
// The JSON names here are part of the product.
package survey

import (
	"cmp"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

// Fleet is the result of a survey.
type Fleet struct {
	Time time.Time `json:"time"`
	// Sentinels are those given and those that they name, sorted by address.
	Sentinels []*Sentinel `json:"sentinels"`
	// Groups are sorted by name.
	Groups []*Group `json:"groups"`
	// Clusters are sorted by name.
	Clusters []*Cluster `json:"clusters,omitempty"`
}

// Sentinel is one sentinel that was asked. With a Fault, only its address and
// perhaps its id are known.
type Sentinel struct {
	Addr    string `json:"addr"`
	ID      string `json:"id,omitempty"`
	Picket  bool   `json:"picket"`
	Version string `json:"version,omitempty"`
	// Tilt is true while a Redis Sentinel distrusts its clock, and does not act.
	Tilt               bool              `json:"tilt"`
	CertificateExpires time.Time         `json:"certificate_expires,omitzero"`
	Fault              *respclient.Fault `json:"fault,omitempty"`

	groups   []*view.Group
	clusters []*view.Cluster
}

// Group is all that was learned of one group.
type Group struct {
	Name string `json:"name"`
	// Views has what each sentinel thinks, and is never empty. The first is the
	// best informed: it has the highest config epoch, and the most others with it.
	Views []View `json:"views"`
	// Nodes holds what nodes said themselves, by address, if they were asked.
	Nodes map[string]*Node `json:"-"`
	// Writes is nil if the write rate could not be measured.
	Writes *Writes `json:"writes,omitempty"`

	readings []reading
}

// View is a group as one sentinel sees it, with its times on the surveyor's clock.
// A Redis Sentinel's has no problems, counters or settings of Picket's own.
type View struct {
	// Sentinel is that sentinel's address.
	Sentinel string `json:"sentinel"`
	Picket   bool   `json:"picket"`
	*view.Group
}

// PrimaryAddr is where this sentinel sends clients.
func (v View) PrimaryAddr() string { return v.Primary.Addr() }

// Usable counts the voters that answer this sentinel, as SENTINEL CKQUORUM does.
func (v View) Usable() int {
	usable := 1
	for _, p := range v.Peers {
		if !p.Down() {
			usable++
		}
	}
	return usable
}

// Best is the best-informed view.
func (g *Group) Best() View { return g.Views[0] }

// Who returns the addresses of the sentinels of whose view something holds.
func (g *Group) Who(holds func(View) bool) (addrs []string) {
	for _, v := range g.Views {
		if holds(v) {
			addrs = append(addrs, v.Sentinel)
		}
	}
	slices.Sort(addrs)
	return addrs
}

// Info is a node's latest INFO: its own word if it was asked, else a sentinel's copy.
func (g *Group) Info(n view.Node) Info {
	if direct := g.Nodes[n.Addr()]; direct != nil && direct.Info != nil {
		return direct.Info
	}
	return ParseInfo(n.Info)
}

// Opinion is an answer, and the sentinels that give it.
type Opinion struct {
	Value     string   `json:"value"`
	Sentinels []string `json:"sentinels"`
}

// Poll puts a question to each view, and lists the answers, commonest first.
// An empty answer is an abstention.
func (g *Group) Poll(ask func(View) string) (opinions []Opinion) {
	for _, v := range g.Views {
		value := ask(v)
		if value != "" && !slices.ContainsFunc(opinions, func(o Opinion) bool { return o.Value == value }) {
			opinions = append(opinions, Opinion{value, g.Who(func(v View) bool { return ask(v) == value })})
		}
	}
	slices.SortStableFunc(opinions, func(a, b Opinion) int { return len(b.Sentinels) - len(a.Sentinels) })
	return opinions
}

// Sentinel finds a voter among the sentinels that were asked, or returns nil.
func (f *Fleet) Sentinel(p view.Peer) *Sentinel {
	i := slices.IndexFunc(f.Sentinels, func(s *Sentinel) bool { return s.ID == p.RunID })
	if i < 0 {
		return nil
	}
	return f.Sentinels[i]
}

// Group finds a group by its name, or returns nil.
func (f *Fleet) Group(name string) *Group {
	i, found := slices.BinarySearchFunc(f.Groups, name, func(g *Group, name string) int { return cmp.Compare(g.Name, name) })
	if !found {
		return nil
	}
	return f.Groups[i]
}

// Voters returns the sentinels that watch the group, or that others think do.
func (f *Fleet) Voters(g *Group) []*Sentinel {
	return slices.DeleteFunc(slices.Clone(f.Sentinels), func(s *Sentinel) bool {
		named := func(p view.Peer) bool { return p.RunID == s.ID || p.Addr() == s.Addr }
		return !slices.ContainsFunc(g.Views, func(v View) bool { return v.Sentinel == s.Addr || slices.ContainsFunc(v.Peers, named) })
	})
}

// View returns what the sentinel at an address thinks of the group.
func (g *Group) View(sentinel string) (View, bool) {
	i := slices.IndexFunc(g.Views, func(v View) bool { return v.Sentinel == sentinel })
	if i < 0 {
		return View{}, false
	}
	return g.Views[i], true
}

func (g *Group) rankViews() {
	backers := map[string]int{}
	for _, v := range g.Views {
		backers[v.PrimaryAddr()]++
	}
	last := func(b bool) int {
		if b {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(g.Views, func(a, b View) int {
		return cmp.Or(
			cmp.Compare(b.ConfigEpoch, a.ConfigEpoch), backers[b.PrimaryAddr()]-backers[a.PrimaryAddr()],
			b.Usable()-a.Usable(), last(a.Primary.Down())-last(b.Primary.Down()),
			last(!a.Picket)-last(!b.Picket), len(b.Replicas)-len(a.Replicas))
	})
}
