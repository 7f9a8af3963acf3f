package group

import (
	"cmp"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/monitor"
)

// The periods that SENTINEL DEBUG can change.
const (
	DefaultPingPeriod  = time.Second
	DefaultInfoPeriod  = 1500 * time.Millisecond
	DefaultHelloPeriod = 2 * time.Second
	DefaultAskPeriod   = 100 * time.Millisecond
)

// Settings are a group's options. A zero period means its default.
type Settings struct {
	Quorum            int
	DownAfter         time.Duration
	RefusedDownAfter  time.Duration
	RebootDownAfter   time.Duration
	FailoverTimeout   time.Duration
	ParallelSyncs     int
	RestartProtection bool
	QuorumDurability  bool
	AnnounceHostnames bool

	PingPeriod, InfoPeriod, HelloPeriod, AskPeriod time.Duration
}

func (g *Group) configure(in Configure) {
	s := in.Settings
	s.InfoPeriod = cmp.Or(s.InfoPeriod, DefaultInfoPeriod)
	s.HelloPeriod = cmp.Or(s.HelloPeriod, DefaultHelloPeriod)
	s.AskPeriod = cmp.Or(s.AskPeriod, DefaultAskPeriod)
	g.settings = s
	g.monitorConfig = monitor.Config{DownAfter: s.DownAfter, RefusedDownAfter: s.RefusedDownAfter, MaxPeriod: s.PingPeriod}
	g.topology.Config = failover.Config{
		DownAfter: s.DownAfter, Timeout: s.FailoverTimeout, ParallelSyncs: s.ParallelSyncs,
		RestartProtection: s.RestartProtection, QuorumDurability: s.QuorumDurability, ConfirmRestarts: true,
	}
	g.stateChanged = true
}
