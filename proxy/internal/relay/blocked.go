package relay

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

// A blocked command moves to a new primary if it cannot have had an effect.
// Otherwise the connection ends, as it would without the proxy: queue workers
// reconnect after that, but exit on an error reply.

const (
	// leastTimeout keeps what is left of a timeout from rounding to 0, which means for ever.
	leastTimeout = 10 * time.Millisecond
	// settledWait is how long a node keeps a command before that proves it was blocked.
	settledWait = time.Second
)

// A blockedWait is what it takes to move a blocking command.
type blockedWait struct {
	// timeoutAt is the index of the timeout, or 0 if that is not known. It counts in unit.
	timeoutAt int
	unit      time.Duration
	// began is when its turn came, and timeout what it was then given.
	began   time.Time
	timeout time.Duration
	// relative means that it asks for a stream's entries from now on, and would skip some if it moved.
	relative bool
	// interrupted means that a node had taken it.
	interrupted bool
}

func newBlockedWait(c *catalog.Command, args [][]byte) *blockedWait {
	b := &blockedWait{relative: slices.ContainsFunc(args[c.FirstStreamID(args):], isNewest)}
	if at, unit := c.Timeout(args); at > 0 {
		count, err := strconv.ParseFloat(string(args[at]), 64)
		if timeout := count * float64(unit); err == nil && timeout > 0 && timeout < math.MaxInt64 {
			b.timeoutAt, b.unit, b.timeout = at, unit, time.Duration(timeout)
		}
	}
	return b
}

func isNewest(id []byte) bool { return string(id) == "$" }

// resolveNewest replaces each $ of an XREAD with the ID that it stands for now.
func (s *session) resolveNewest(c *catalog.Command, cmd resp.Command) resp.Command {
	first := c.FirstStreamID(cmd.Args)
	if !slices.ContainsFunc(cmd.Args[first:], isNewest) {
		return cmd
	}
	args, streams := slices.Clone(cmd.Args), len(cmd.Args)-first
	for i := first; i < len(args); i++ {
		if !isNewest(args[i]) {
			continue
		}
		key := args[i-streams]
		r := s.newRequest(resp.AppendCommand(nil, "XREVRANGE", string(key), "+", "-", "COUNT", "1"), traits{harmless: true})
		s.aim(r, key)
		reply := s.call(r)
		if isError(reply) {
			break
		}
		args[i] = []byte("0-0")
		for _, entry := range frame.Items(reply) {
			if fields := frame.Items(entry); len(fields) > 0 {
				args[i] = frame.Text(fields[0])
			}
		}
	}
	return resp.Command{Args: args, Raw: resp.AppendCommand(nil, args...)}
}

// shortenTimeout gives a blocking command what is left of its timeout.
func (s *session) shortenTimeout(r *request) {
	b := r.wait
	if b.began.IsZero() {
		b.began = time.Now()
	}
	spent := time.Since(b.began)
	if b.timeoutAt == 0 || spent < leastTimeout {
		return
	}
	left := max(b.timeout-spent, leastTimeout).Milliseconds()
	text := strconv.FormatInt(left, 10)
	if b.unit == time.Second {
		text = strconv.FormatFloat(float64(left)/1000, 'f', 3, 64)
	}
	args := frame.Items(r.raw)
	args[b.timeoutAt] = resp.AppendBulk(nil, text)
	raw := array(args)
	s.queuedBytes += len(raw) - len(r.raw)
	r.raw = raw
}

// noteInterruption takes the refusal of a blocking command, and reports whether it can move.
func (r *request) noteInterruption(why refusal) (movable bool) {
	if why.kind == kindUnsent {
		return true
	}
	settled := time.Since(r.sentAt) > settledWait
	if settled { // it was waiting for data, not being held
		r.since, r.losses = time.Now(), 0
	}
	if r.wait == nil {
		return true
	}
	r.wait.interrupted = r.wait.interrupted || settled || why.final || why.kind == kindLostRead
	return !r.wait.interrupted || !r.wait.relative
}

// endAt closes the connection in place of a request's reply.
func (s *session) endAt(r *request, cause string) {
	r.then = func([]byte) []byte {
		s.disconnect(lostWait, cause)
		return nil
	}
	s.store(r, nil)
}
