package sentinel

import (
	"context"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/discovery"
)

// discover keeps a cluster's groups in step with its shards until ctx ends. It
// visits the loop only to learn the groups, and to hand in each outcome.
func (s *Sentinel) discover(ctx context.Context, c *cluster) {
	var scout discovery.Scout
	defer scout.HangUp()
	tracker := discovery.NewTracker(c.name, c.snapshot.Load().Seed)
	var last config.Settings
	for {
		settings, known, err := s.loop.briefing(c)
		if err != nil {
			return
		}
		if settings.AuthUser != last.AuthUser || settings.AuthPass != last.AuthPass || settings.Command("PICKET") != last.Command("PICKET") {
			scout.HangUp()
		}
		last = settings
		dialer := respclient.Dialer{
			User: settings.AuthUser, Password: settings.AuthPass, Renamed: settings.Renamed, TLS: s.server.DialTLS(), Route: s.fromSource,
		}
		round := tracker.Plan(time.Now(), known)
		answers := scout.Ask(ctx, dialer, round.Nodes)
		outcome := tracker.Judge(time.Now(), round, answers)
		_ = s.loop.call(func() error { // it fails only at shutdown, which ends ctx
			if ctx.Err() == nil {
				s.loop.adopt(c, outcome)
			}
			return nil
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(outcome.Pause):
		}
	}
}

// briefing gives the cluster's settings, and the nodes of its groups.
func (l *loop) briefing(c *cluster) (config.Settings, discovery.Known, error) {
	var settings config.Settings
	known := discovery.Known{}
	if err := l.call(func() error {
		settings = c.settings
		for id, w := range c.shards {
			known[id] = w.group.Nodes()
		}
		return nil
	}); err != nil {
		return config.Settings{}, nil, err
	}
	return settings, known, nil
}
