package server

import "time"

const sweepPeriod = time.Second

// sweep enforces the limits that depend on time.
func (s *Server) sweep(now time.Duration) {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	config := s.config.Load()
	for _, c := range s.allConns() {
		if c.socket == nil || c.takenOver.Load() {
			continue
		}
		// A large request or reply that is still moving is activity too.
		if traffic := c.socket.received.Load() + c.socket.sent.Load(); traffic != c.sweptTraffic {
			c.sweptTraffic, c.lastTraffic = traffic, now
		}
		idle := now - max(time.Duration(c.lastActive.Load()), c.lastTraffic)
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
