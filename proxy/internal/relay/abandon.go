package relay

import (
	"cmp"
	"time"

	"github.com/picket-ha/picket/internal/quickio"
)

// A client that times out hangs up, and may then write a newer value on another
// connection. What the proxy has yet to send for it must therefore never be sent.
// But a client such as nc closes its sending half right behind its requests, and
// still wants the replies. Both look the same on the wire.
//
// So a hang-up counts only once the session is delayed: it has met a node's
// refusal, a lost link or a missing primary, or it was still connected after the
// proxy had kept a request back for halfCloseWindow. A delayed session looks at
// its socket before each send, since its goroutine may not be reading.

const halfCloseWindow = 50 * time.Millisecond

type presence struct {
	// left means that the client has closed at least its sending half.
	left    bool
	delayed bool
	timing  bool // watchDelay has a timer running
	// reading means that the session has handled all that it has read.
	reading bool
	// stopped means that it handles no more until its requests are answered.
	stopped bool
	// dialing counts its requests on links that are not connected yet.
	dialing int
}

func (s *session) hasLeft() bool {
	s.left = s.left || quickio.PeerClosed(s.conn)
	return s.left
}

func (s *session) abandoned() bool { return s.delayed && s.hasLeft() }

func (s *session) keepsBack() bool {
	return s.queue.size > 0 && (s.stopped || s.dialing > 0 || s.next < s.queue.size)
}

// watchDelay is called when a request is kept back for an ordinary reason.
func (s *session) watchDelay() {
	if s.delayed || s.timing || s.left || !s.keepsBack() {
		return
	}
	s.timing = true
	oldest := s.queue.front()
	since := oldest.since
	time.AfterFunc(halfCloseWindow, func() {
		s.worker.do(func() {
			switch s.timing = false; {
			case s.closed || !s.keepsBack():
			case s.queue.front() == oldest && oldest.since.Equal(since): // requests are recycled
				s.delayed = s.delayed || !s.hasLeft()
			default:
				s.watchDelay()
			}
		})
	})
}

// endDelay ends a delay that the client has sat out.
func (s *session) endDelay() {
	if s.reading && !s.held && !s.unsettled && s.dialing == 0 && !s.hasLeft() {
		s.delayed = false
		s.watchDelay()
	}
}

// abandon answers a request, in case the client has closed only its sending half.
func (s *session) abandon(r *request) {
	cause := cmp.Or(s.worker.routes.Problem, r.refusal.cause, "a node was slow or missing")
	s.giveUp(r, failedAbandoned, "the client hung up while it waited ("+cause+")")
}
