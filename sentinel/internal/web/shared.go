package web

import (
	"net/http"
	"sync"
	"time"
)

// shared is an answer that is computed on demand, for one request at a time,
// and then serves all requests for its life. So does an error.
type shared struct {
	life    time.Duration
	compute func() (any, error)

	mu      sync.Mutex
	value   any
	err     error
	expires time.Time
}

func (s *shared) answer(*http.Request, caller) (any, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !time.Now().Before(s.expires) {
		s.value, s.err = s.compute()
		s.expires = time.Now().Add(s.life)
	}
	return s.value, s.err
}
