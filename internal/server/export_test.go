package server

import "time"

// SweepIn enforces the limits as if that much more time had passed.
func (s *Server) SweepIn(d time.Duration) { s.sweep(s.now() + d) }

const (
	MaxPatterns = maxPatterns
	MaxPosts    = maxPosts
)
