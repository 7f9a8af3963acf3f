package e2e

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const chaosDownAfter = 500 * time.Millisecond

// A chaosVariant is a kind of fleet, and the faults under which it has to keep its promises.
type chaosVariant struct {
	options ft.Options
	// faults overlap within a round, after at most one of the changes.
	faults, changes []fault
	// proxied adds clients behind picket proxy, which knows only the first sentinels.
	proxied bool
}

var chaosVariants = map[string]chaosVariant{
	"quorum in memory": {options: quorumGroup(), faults: slices.Concat(commonFaults, guardedFaults), changes: allChanges},
	"quorum always": {
		options: quorumGroup(slices.Concat(syncEachWrite, []string{"repl-backlog-size 16kb"})...),
		faults:  slices.Concat(commonFaults, guardedFaults, powerFaults), proxied: true,
	},
	"quorum everysec": {options: quorumGroup(syncEachSecond...), faults: slices.Concat(commonFaults, guardedFaults, powerFaults), changes: allChanges},
	"redis in memory": {options: stockGroup(), faults: commonFaults, changes: allChanges},
	"redis always":    {options: stockGroup(syncEachWrite...), faults: slices.Concat(commonFaults, powerFaults), changes: allChanges},
}

// TestChaos runs each variant for $PICKET_CHAOS_DURATION. $PICKET_CHAOS_SEED
// repeats a run's choices, though not its timing.
func TestChaos(t *testing.T) {
	t.Parallel()
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("PICKET_CHAOS_DURATION"), "15s"))
	ft.Check(t, err)
	for name, variant := range chaosVariants {
		run(t, name, func(t *testing.T) {
			c := startChaos(t, variant)
			for start := time.Now(); time.Since(start) < duration; {
				if found := c.round(); len(found.anomalies) > 0 || found.unexplained != "" {
					t.Fatalf("round %d broke a promise. %s %s", len(c.ledgers), found.anomalies, found.unexplained)
				}
			}
			c.checkEveryRoundAgain()
		})
	}
}

// The control: a checker that finds nothing proves nothing unless it can find something.
func TestChaosFindsLossUnderAsync(t *testing.T) {
	t.Parallel()
	c := startChaos(t, chaosVariant{faults: []fault{isolatePrimary}})
	c.linearizable = true // a promise that this fleet does not make
	for range 30 {
		if found := c.round(); len(found.anomalies["lost"]) > 0 && found.unexplained != "" {
			t.Logf("round %d is not linearizable, and has %s", len(c.ledgers), found.anomalies)
			return
		}
	}
	t.Fatal("the checker found nothing")
}

type chaos struct {
	*ft.Fleet
	chaosVariant
	random *rand.Rand
	proxy  *ft.PicketProxy
	// linearizable holds the fleet to the promises of quorum durability.
	linearizable bool
	// retiredNodes and retiredSentinels lend their addresses to later ones, which bounds the number of hosts.
	retiredNodes, retiredSentinels []*ft.Process

	// primary is the one at the start of the round.
	primary *ft.Process
	harm    harm

	ledgers                                []ledger
	faultCount, primaryChanges, operations int
}

// A ledger is what the clients of one round were told, and which of it the fleet owes them.
type ledger struct {
	lists   []string
	records []appendRecord
	owed    appendFate
}

func (l ledger) check(t ft.T, node *ft.Process) appendAnomalies {
	t.Helper()
	return checkAppends(l.records, readLists(t, node, l.lists), l.owed)
}

func startChaos(t *testing.T, variant chaosVariant) *chaos {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("PICKET_CHAOS_SEED"), fmt.Sprint(rand.Uint32())), 10, 64)
	ft.Check(t, err)
	t.Logf("PICKET_CHAOS_SEED=%d", seed)
	o := variant.options
	o.Isolated, o.DownAfter, o.FailoverTimeout = true, chaosDownAfter, 5*time.Second
	if o.NodeKind == ft.Redis {
		o.DownAfter *= 2 // a stall of this machine must not turn a switchover into a failover
	}
	f := startObserved(t, o)
	c := &chaos{Fleet: f, chaosVariant: variant, random: rand.New(rand.NewPCG(seed, 0)), linearizable: o.Durable, primary: f.A}
	if variant.proxied {
		c.proxy = startChaosProxy(f)
	}
	return c
}

func (c *chaos) stock() bool { return c.Options.NodeKind == ft.Redis }

type findings struct {
	anomalies appendAnomalies
	// unexplained describes a history that is not linearizable.
	unexplained string
}

// round runs clients through a change, up to three overlapping faults and the
// recovery from them. Each round has fresh keys, which bounds the checkers' work.
func (c *chaos) round() (found findings) {
	number := len(c.ledgers) + 1
	c.harm = harm{}
	var registers *registers
	if c.linearizable {
		registers = startRegisters(c.T, ft.Keys(fmt.Sprint("register:", number), 3), c.clients())
		if c.proxied {
			c.addImpatientClients(registers)
		}
	}
	steps, owed := c.plan()
	confirmers := func() int {
		if owed == appendConfirmed {
			return len(c.Nodes) - 1
		}
		return 0
	}
	appenders := startAppenders(c.T, fmt.Sprint("list:", number), confirmers(), c.clients())
	appenders.awaitProgress()

	for _, step := range steps {
		c.T.Logf("round %d: %s", number, step(c))
		appenders.replicas.Store(int64(confirmers()))
		c.faultCount++
		time.Sleep(c.pause())
	}
	c.recover()
	appenders.awaitProgress()
	book := ledger{appenders.lists, appenders.stop(), owed}
	c.ledgers = append(c.ledgers, book)
	if registers != nil {
		history := registers.stop()
		c.operations += len(history)
		found.unexplained = checkRegisters(c.T, history)
	}

	before := c.primary
	if c.primary = recoversWith(c.Fleet, ft.Seeded()); c.primary != before {
		c.primaryChanges++
	}
	awaitObserved(c.Fleet, c.primary)
	c.T.Logf("round %d: the primary is %s, after %d appends", number, c.primary.Name, len(book.records))
	found.anomalies = book.check(c.T, c.primary)
	return found
}

// plan picks a round's steps, and the appends that have to survive them.
func (c *chaos) plan() (steps []fault, owed appendFate) {
	if c.stock() && c.random.IntN(5) == 0 {
		return []fault{switchOver}, appendAcknowledged
	}
	if len(c.changes) > 0 && c.random.IntN(3) == 0 {
		steps = append(steps, pick(c, c.changes))
	}
	for range 1 + c.random.IntN(3) {
		steps = append(steps, pick(c, c.faults))
	}
	if c.stock() {
		return steps, appendConfirmed
	}
	return steps, appendAcknowledged
}

// checkEveryRoundAgain requires that no later round has undone an earlier one, on any node.
func (c *chaos) checkEveryRoundAgain() {
	owed := 0
	for i, book := range c.ledgers {
		for _, node := range c.Nodes {
			if anomalies := book.check(c.T, node); len(anomalies) > 0 {
				c.T.Errorf("in the end, of round %d's appends %s has %s", i+1, node, anomalies)
			}
		}
		for _, r := range book.records {
			if r.fate >= book.owed {
				owed++
			}
		}
	}
	if owed == 0 {
		c.T.Errorf("no append had to survive, so the run shows nothing")
	}
	c.T.Logf("%d rounds, %d faults, %d changes of primary; %d operations linearizable; %d appends had to survive",
		len(c.ledgers), c.faultCount, c.primaryChanges, c.operations, owed)
}

// clients returns two that follow the sentinels, and one on each node's host
// that uses that node whenever it claims to be the primary.
func (c *chaos) clients() []*ft.Client {
	clients := []*ft.Client{c.NewClient(), c.NewClient()}
	for _, node := range c.Nodes {
		local := c.ClientOf(node)
		local.From, local.Timeout = node.Host, 10*chaosDownAfter // long enough to outlast a freeze
		clients = append(clients, local)
	}
	if c.proxy != nil {
		clients = append(clients, c.ClientOf(c.proxy.Process))
	}
	for _, client := range clients {
		client.Pause = 20 * time.Millisecond
	}
	return clients
}

// pause is often close to down-after, so that the next step lands inside a failover.
func (c *chaos) pause() time.Duration {
	downAfter := c.Options.DownAfter
	if c.random.IntN(3) == 0 {
		return downAfter + time.Duration(c.random.Int64N(int64(downAfter/4)))
	}
	return time.Duration(c.random.Int64N(int64(4 * downAfter)))
}

// recover ends all faults in a random order, and waits until every node holds the data again.
func (c *chaos) recover() {
	steps := []func(){c.Heal}
	var last []*ft.Process
	for _, p := range wholeFleet(c.Fleet) {
		switch {
		case p.Running():
			steps = append(steps, p.Resume)
		case c.mustStartLast(p):
			last = append(last, p)
		default:
			steps = append(steps, func() { c.start(p) })
		}
	}
	c.random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, step := range steps {
		step()
	}
	if len(last) > 0 {
		awaitNoticed(c.Fleet, ft.Awake(c.Nodes)...)
	}
	for _, node := range last {
		c.start(node)
	}

	ft.Eventually(c.T, "the fleet converges", func() error {
		c.reattachForgotten()
		_, err := c.Converged()
		return err
	})
	if c.Options.Durable {
		ft.Eventually(c.T, "every node is intact", c.Durable)
	}
	c.AwaitReady()
	if c.stock() {
		for _, node := range c.Nodes {
			node.Must("CONFIG", "SET", "repl-diskless-sync-delay", 0)
		}
	}
}

// reattachForgotten does the one thing that is left to an operator: a node
// that a RESET has taken out of the group has to be put back by hand.
func (c *chaos) reattachForgotten() {
	primary, _ := c.Primary()
	if !c.harm.reset || primary == nil {
		return
	}
	for _, node := range ft.Except(c.Nodes, primary) {
		listed := slices.ContainsFunc(c.Sentinels, func(s *ft.Process) bool { return viewOf(s, node) != nil })
		if !listed && node.Follows(primary) != nil {
			_, _ = node.Do("REPLICAOF", primary.Announced(), primary.Port) // the caller tries again
		}
	}
}

func pick[V any](c *chaos, from []V) V { return from[c.random.IntN(len(from))] }

func (c *chaos) toss() bool { return c.random.IntN(2) == 0 }

// some picks each process with even odds.
func (c *chaos) some(from []*ft.Process) []*ft.Process {
	return slices.DeleteFunc(slices.Clone(from), func(*ft.Process) bool { return c.toss() })
}
