package failover

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

const (
	// minRound is the least time that nodes get to carry out an order.
	minRound = time.Second
	// lateReplyLimit is how long a change of role that got no reply may take to show.
	lateReplyLimit = 3 * time.Second
	firstPoll      = 500 * time.Microsecond
	longestPoll    = 100 * time.Millisecond
	pollsPerStep   = 4 // polls before the pause between them doubles
)

// Plan is what a leader was elected to do.
type Plan struct {
	Kind  Kind
	Epoch uint64
	// Target is the node to promote; empty for the best.
	Target string
	// Again marks a Recovery after one that failed. It no longer takes the
	// primary's word that it can go on.
	Again bool
	// LeasesEnd is when the last lease that the voters granted runs out.
	LeasesEnd time.Time
}

// Event is a pub/sub event, by its name in Redis. Node is empty for the primary.
type Event struct{ Name, Node string }

// Step marks the start of a step, for the record.
type Step struct{ Name, Detail string }

// Ready is what the caller must do after a Step.
type Ready struct {
	Orders []Order
	Events []Event
	Steps  []Step
	// Warning is set when the attempt goes on with a weaker promise.
	Warning string
	// Unclean is set with Promoted if no node could show that it lost nothing.
	// It says which nodes held what.
	Unclean string
	// Promoted is set once, to the node that is now the primary.
	Promoted string
	// Over is set when the attempt ends; Err too if it promoted nothing.
	Over bool
	Err  error
	// Wake is when to call Step again.
	Wake time.Time
}

// Attempt is one run from an election to a settled group. It goes in rounds:
// each step gives orders, and names the step that follows their results.
type Attempt struct {
	t    *Topology
	plan Plan
	now  time.Time
	out  Ready

	phase phase
	// next runs once the orders of this round have ended, and notUntil has come.
	next     func()
	notUntil time.Time
	deadline time.Time
	pending  map[string]Order
	failed   map[string]error
	steps    int

	old        *Node
	winner     *Node
	assessment assessment
	// binding is set by RequireFence.
	binding  []string
	mustBind bool
	// originalUpstreams are the upstreams to restore in an abort; the keys are the nodes touched.
	originalUpstreams map[*Node]string
	chains            map[*Node]*Node
	// paused is set while the old primary may be holding its writes for us.
	paused   bool
	repoints []*repoint
}

// Start begins an attempt. Call Step next.
func Start(t *Topology, plan Plan) *Attempt {
	a := &Attempt{
		t: t, plan: plan, old: t.primary,
		pending: make(map[string]Order), failed: make(map[string]error),
		originalUpstreams: make(map[*Node]string), chains: make(map[*Node]*Node),
	}
	for _, n := range t.nodes {
		if up := t.chainedTo(n); up != nil && t.chainedTo(up) == nil {
			a.chains[n] = up
		}
	}
	a.setPhase(phaseStarted)
	a.next = a.inspect
	return a
}

// RequireFence makes the attempt give up unless it fences a leased primary, or
// one of the replicas without whose promise that primary cannot write. They are
// named as by [Node.Name].
func (a *Attempt) RequireFence(replicas []string) { a.binding, a.mustBind = replicas, true }

// Step runs the attempt as far as it can go.
func (a *Attempt) Step(now time.Time) Ready {
	a.now, a.out = now, Ready{}
	for a.phase != phaseIdle && a.out.Promoted == "" {
		a.out.Wake = a.blockedUntil()
		if now.Before(a.out.Wake) {
			break
		}
		step := a.next
		a.next, a.out.Wake = nil, now
		if err := a.superseded(); err != nil {
			a.end(err)
			break
		}
		step()
		invariant.Check((a.next == nil) == (a.phase == phaseIdle), "each step names the next, or ends the attempt")
	}
	return a.out
}

// Done reports how an order ended.
func (a *Attempt) Done(order Order, err error) {
	if sent, ok := a.pending[order.Node]; !ok || sent.Epoch != order.Epoch || sent.Step != order.Step {
		return
	}
	delete(a.pending, order.Node)
	if err != nil {
		a.failed[order.Node] = err
	}
}

// Ranking is the standing of every node when the winner was chosen.
func (a *Attempt) Ranking() []Candidate { return a.assessment.ranked }

var (
	errSilent      = errors.New("no reply in time")
	errNotFenced   = errors.New("not fenced")
	errNotPromoted = errors.New("it restarted, or still reports as a replica")
)

func (a *Attempt) blockedUntil() time.Time {
	for addr := range a.pending {
		if n := a.t.Node(addr); n == nil || n.Health == Down || !a.now.Before(a.deadline) {
			delete(a.pending, addr)
			a.failed[addr] = errSilent
		}
	}
	if len(a.pending) > 0 {
		return a.deadline
	}
	return a.notUntil
}

// superseded reports a node that has heard from a later leader. Once the new
// primary is announced that stops nothing: the other replicas still need it.
func (a *Attempt) superseded() error {
	if a.phase == phaseRepoint {
		return nil
	}
	for _, addr := range slices.Sorted(maps.Keys(a.failed)) {
		if err := a.failed[addr]; errors.Is(err, ErrStale) {
			return fmt.Errorf("%s: %w", addr, err)
		}
	}
	return nil
}

// send adds an order to the current round.
func (a *Attempt) send(n *Node, order Order) {
	a.steps++
	order.Node, order.Epoch, order.Step = n.Addr, a.plan.Epoch, a.steps
	if _, touched := a.originalUpstreams[n]; !touched && order.Action != Inspect {
		a.originalUpstreams[n] = n.Report.Upstream
	}
	a.pending[n.Addr] = order
	delete(a.failed, n.Addr)
	a.deadline = a.now.Add(a.roundLimit())
	a.out.Orders = append(a.out.Orders, order)
}

func (a *Attempt) roundLimit() time.Duration {
	return max(min(a.t.Config.DownAfter, 3*minRound), minRound)
}

// follow points n at upstream, as a demotion if n is a primary.
func (a *Attempt) follow(n *Node, upstream, history string) {
	action := Follow
	if n.Report.Primary {
		action = Demote
	}
	a.send(n, Order{Action: action, Upstream: upstream, History: history})
}

// await reads nodes, ever more slowly, until done holds or limit has passed.
func (a *Attempt) await(nodes []*Node, limit time.Duration, done func() bool, then func(ok bool)) {
	end, polls := a.now.Add(limit), 0
	var check func()
	read := func() {
		for _, n := range nodes {
			a.send(n, Order{Action: Inspect})
		}
		a.next = check
	}
	check = func() {
		if ok := done(); ok || !a.now.Before(end) {
			then(ok)
			return
		}
		if polls > 0 {
			a.notUntil = a.now.Add(pollPause(polls))
		}
		polls++
		a.next = read
	}
	check()
}

func pollPause(polls int) time.Duration {
	return min(firstPoll<<min(polls/pollsPerStep, 10), longestPoll)
}

func (a *Attempt) event(name string, n *Node) {
	event := Event{Name: name}
	if n != nil {
		event.Node = n.Addr
	}
	a.out.Events = append(a.out.Events, event)
}

// abort puts back what the attempt changed, and ends it.
func (a *Attempt) abort(err error) {
	promotionSent := a.phase == phasePromote
	a.begin(phaseUndo, "%v", err)
	if errors.Is(err, ErrNoCandidate) {
		a.event("-failover-abort-no-good-slave", nil)
	} else {
		a.event("-failover-abort-slave-timeout", nil)
	}
	for _, n := range a.t.nodes {
		if upstream, touched := a.originalUpstreams[n]; touched {
			a.restore(n, upstream, promotionSent)
		}
	}
	if errors.Is(err, ErrNoCandidate) {
		for _, order := range a.t.Precautions() {
			a.send(a.t.Node(order.Node), order)
		}
	}
	a.next = func() { a.end(err) }
}

// restore puts one node back. After promotionSent the winner may be a primary,
// whatever it last reported.
func (a *Attempt) restore(n *Node, upstream string, promotionSent bool) {
	mayBePromoted := promotionSent && n == a.winner
	demotedStock := n.Report.Picket == nil && !n.Report.Primary
	history := a.t.current()
	switch {
	case a.t.restarted():
		// Following a primary that is in doubt could wipe it.
		if n.Report.Primary || mayBePromoted {
			a.send(n, Order{Action: Fence, Upstream: n.Addr})
		}
	case n != a.old:
		if upstream == "" || upstream == n.Addr {
			upstream = a.old.Addr
		}
		action := Follow
		if n.Report.Primary || mayBePromoted {
			action = Demote
		}
		a.send(n, Order{Action: action, Upstream: upstream, History: history})
	case upstream != "":
		a.send(n, Order{Action: Follow, Upstream: upstream, History: history})
	case demotedStock && !promotionSent:
		a.send(n, Order{Action: Promote})
	case a.paused:
		// A fenced Picket primary, or one demoted for a winner that may have
		// been promoted, must wait for the next leader to compare them.
		a.send(n, Order{Action: Unpause})
	}
}
