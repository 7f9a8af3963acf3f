package sentinel

import (
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/scripts"
)

// debugParameters are those of SENTINEL DEBUG, in Redis's order.
var debugParameters = []struct {
	name    string
	initial time.Duration
	// inert marks one that tunes a mechanism which Picket does not have.
	inert bool
}{
	{name: "info-period", initial: group.DefaultInfoPeriod},
	{name: "ping-period", initial: group.DefaultPingPeriod},
	{name: "ask-period", initial: group.DefaultAskPeriod},
	{name: "publish-period", initial: group.DefaultHelloPeriod},
	{name: "default-down-after", initial: config.NewSettings(1).DownAfter},
	{name: "default-failover-timeout", initial: config.NewSettings(1).FailoverTimeout},
	{name: "tilt-trigger", initial: 2 * time.Second, inert: true},
	{name: "tilt-period", initial: 30 * time.Second, inert: true},
	{name: "slave-reconf-timeout", initial: 10 * time.Second, inert: true},
	{name: "min-link-reconnect-period", initial: 15 * time.Second, inert: true},
	{name: "election-timeout", initial: 10 * time.Second, inert: true},
	{name: "script-max-runtime", initial: scripts.DefaultMaxRuntime},
	{name: "script-retry-delay", initial: scripts.DefaultRetryDelay},
}

// periods are the present values of debugParameters.
type periods map[string]time.Duration

func defaultPeriods() periods {
	p := make(periods)
	for _, parameter := range debugParameters {
		p[parameter.name] = parameter.initial
	}
	return p
}

func (b backend) Debug() []view.Option {
	listed := make(chan []view.Option, 1)
	b.loop.send(envelope{call: func() {
		var options []view.Option
		for _, p := range debugParameters {
			options = append(options, view.Option{Name: p.name, Value: strconv.FormatInt(b.loop.periods[p.name].Milliseconds(), 10)})
		}
		listed <- options
	}})
	return await(b.loop, listed, nil)
}

func (b backend) SetDebug(name string, value time.Duration) {
	for _, p := range debugParameters {
		if p.name == name && p.inert {
			b.log.Warn("this parameter of SENTINEL DEBUG has no effect in Picket", "parameter", name)
		}
	}
	l := b.loop
	_ = l.call(func() error { // it fails only at shutdown
		l.periods[name] = value
		b.scripts.SetMaxRuntime(l.periods["script-max-runtime"])
		b.scripts.SetRetryDelay(l.periods["script-retry-delay"])
		l.reconfigureAll()
		return nil
	})
}
