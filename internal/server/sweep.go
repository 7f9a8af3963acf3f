package server

import "time"

const sweepPeriod = time.Second

// sweep enforces the limits that depend on time.
func (s *Server) sweep() {
	config, now := s.config.Load(), s.now()
	for _, c := range s.unsortedClients() {
		if c.socket == nil || c.takenOver.Load() {
			continue
		}
		idle := now - time.Duration(c.lastActive.Load())
		switch {
		case c.needsAuth() && now-time.Duration(c.anonymousSince.Load()) > authenticationTimeout:
			c.Kill()
		case config.Timeout > 0 && idle > config.Timeout && c.Kind() == KindNormal && !c.blocked.Load():
			c.Kill()
		default:
			c.enforceSoftLimit(now)
		}
	}
	s.stats.sampleRates(now, s.commandsProcessed())
}

func (c *Conn) enforceSoftLimit(now time.Duration) {
	limit, unread := c.outputLimit(), c.unreadBytes()
	switch {
	case limit.SoftBytes == 0 || unread <= limit.SoftBytes:
		c.overSoftLimitSince = 0
	case c.overSoftLimitSince == 0:
		c.overSoftLimitSince = now
	case now-c.overSoftLimitSince >= limit.SoftFor:
		c.dropForOutput(unread)
	}
}
