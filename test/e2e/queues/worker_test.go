package queues

import (
	"fmt"
	"regexp"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A worker is a process that runs jobs. The zero value is one inside the test's
// own process, or none.
type worker struct {
	*ft.Process
	// excuse matches the log of the one exit that no server can prevent, if there is one.
	excuse   *regexp.Regexp
	restarts int
	judged   int // bytes of the log
}

// RQ sends a transaction between two jobs. redis-py 4.3 retries no transaction,
// and RQ quits on any error there.
var rqLostItsConnection = regexp.MustCompile(`(?s)unhandled exception, quitting.*in is_suspended\n.*\nredis\.exceptions\.ConnectionError: `)

// supervise does a process manager's job, but fails on any exit without an excuse.
func (w *worker) supervise() error {
	if w.Process == nil || w.Running() {
		return nil
	}
	log := w.Log()
	if w.excuse == nil || !w.excuse.MatchString(log[w.judged:]) {
		return fmt.Errorf("%s has exited", w.Name)
	}
	w.restarts, w.judged = w.restarts+1, len(log)
	w.Launch()
	return nil
}
