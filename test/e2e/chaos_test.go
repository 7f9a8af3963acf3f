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

// TestChaos runs for $PICKET_CHAOS_DURATION. $PICKET_CHAOS_SEED repeats a
// run's choices, though not its timing.
func TestChaos(t *testing.T) {
	t.Parallel()
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("PICKET_CHAOS_DURATION"), "30s"))
	ft.Check(t, err)
	c := startChaos(t, allModes["quorum"], allFaults)

	for start := time.Now(); time.Since(start) < duration; {
		if found := c.round(); found.lost > 0 || found.unexplained != "" {
			t.Fatalf("round %d lost %d acknowledged writes. %s", c.rounds, found.lost, found.unexplained)
		}
	}
	lost := c.Converges().Lost(c.acknowledged)
	t.Logf("%d rounds, %d faults, %d changes of primary; %d operations linearizable; %d of %d acknowledged writes lost",
		c.rounds, c.faultCount, c.primaryChanges, c.operations, lost, len(c.acknowledged))
	equal(t, "acknowledged writes lost", lost, 0)
}

// The control: a checker that finds nothing proves nothing unless it can find something.
func TestChaosFindsLossUnderAsync(t *testing.T) {
	t.Parallel()
	c := startChaos(t, ft.Options{}, []fault{isolatePrimary})
	for range 30 {
		if found := c.round(); found.lost > 0 && found.unexplained != "" {
			t.Logf("round %d lost %d acknowledged writes and is not linearizable", c.rounds, found.lost)
			return
		}
	}
	t.Fatal("the checker found nothing")
}

type chaos struct {
	*ft.Fleet
	random *rand.Rand
	faults []fault

	// primary is the one at the start of the round.
	primary *ft.Process
	// nodeKilled keeps a round from taking the data of more than a minority.
	nodeKilled bool

	rounds, faultCount, primaryChanges, operations int
	acknowledged                                   []string
}

func startChaos(t *testing.T, o ft.Options, faults []fault) *chaos {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("PICKET_CHAOS_SEED"), fmt.Sprint(rand.Uint32())), 10, 64)
	ft.Check(t, err)
	t.Logf("PICKET_CHAOS_SEED=%d", seed)
	o.Isolated, o.DownAfter, o.FailoverTimeout = true, chaosDownAfter, 5*time.Second
	o.Prepare = func(f *ft.Fleet) { f.B.Configure("appendonly yes") }
	f := ft.Start(t, o)
	return &chaos{Fleet: f, random: rand.New(rand.NewPCG(seed, 0)), faults: faults, primary: f.A}
}

type findings struct {
	lost int
	// unexplained describes a history that is not linearizable.
	unexplained string
}

// round runs clients through up to three overlapping faults and the recovery
// from them. Each round has fresh registers, which bounds the checker's work.
func (c *chaos) round() findings {
	c.rounds++
	registers := startRegisters(c.T, ft.Keys(fmt.Sprint("register:", c.rounds), 3), c.clients())
	writers := ft.Write(c.T, c.clients()...)
	writers.AwaitProgress()

	var story []string
	c.nodeKilled = false
	for range 1 + c.random.IntN(3) {
		story = append(story, pick(c, c.faults)(c))
		c.faultCount++
		time.Sleep(c.pause())
	}
	c.recover()
	writers.AwaitProgress()
	writers.Stop()
	history := registers.stop()

	before := c.primary
	if c.primary = c.Converges(); c.primary != before {
		c.primaryChanges++
	}
	keys := writers.Acknowledged()
	c.acknowledged, c.operations = append(c.acknowledged, keys...), c.operations+len(history)
	c.T.Logf("round %d: %q; primary %s; %d operations, %d counted writes", c.rounds, story, c.primary.Name, len(history), len(keys))
	return findings{lost: c.primary.Lost(keys), unexplained: checkRegisters(c.T, history)}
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
	for _, client := range clients {
		client.Pause = 20 * time.Millisecond
	}
	return clients
}

// pause is often close to down-after, so that the next step lands inside a failover.
func (c *chaos) pause() time.Duration {
	if c.random.IntN(3) == 0 {
		return chaosDownAfter + time.Duration(c.random.Int64N(int64(chaosDownAfter/4)))
	}
	return time.Duration(c.random.Int64N(int64(4 * chaosDownAfter)))
}

// recover ends all faults in a random order, and waits until every node holds the data again.
func (c *chaos) recover() {
	steps := []func(){c.Heal}
	for _, p := range c.processes() {
		if p.Running() {
			steps = append(steps, p.Resume)
		} else {
			steps = append(steps, func() { p.Start() })
		}
	}
	c.random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, step := range steps {
		step()
	}
	c.Converges()
	if c.Options.Durable {
		ft.Eventually(c.T, "every node is intact", c.Durable)
	}
}

func (c *chaos) processes() []*ft.Process { return slices.Concat(c.Nodes, c.Sentinels) }

// node picks the primary more often than not.
func (c *chaos) node() *ft.Process {
	return pick(c, append([]*ft.Process{c.primary, c.primary}, c.Nodes...))
}

func pick[V any](c *chaos, from []V) V { return from[c.random.IntN(len(from))] }

// A fault does harm and says what it did.
type fault func(*chaos) string

var allFaults = []fault{
	killNode, killNode, restartNode, freezeNode, killSentinel, freezeSentinel,
	isolatePrimary, splitInTwo, cutOneWay, switchOver,
}

func killNode(c *chaos) string {
	node, saves := c.node(), c.random.IntN(2) == 0
	if c.nodeKilled {
		return freezeNode(c)
	}
	c.nodeKilled = true
	if saves && node.Awake() {
		_, _ = node.Do("SAVE") // if it works, the node comes back with old data instead of none
		time.Sleep(100 * time.Millisecond)
	}
	node.Kill()
	return "kill " + node.Name
}

func restartNode(c *chaos) string {
	story := killNode(c)
	for _, node := range c.Nodes {
		if !node.Running() {
			node.Start()
			story += ", start " + node.Name
		}
	}
	return story
}

func freezeNode(c *chaos) string {
	node := c.node()
	node.Freeze()
	return "freeze " + node.Name
}

func killSentinel(c *chaos) string {
	s := pick(c, c.Sentinels)
	s.Kill()
	return "kill " + s.Name
}

func freezeSentinel(c *chaos) string {
	s := pick(c, c.Sentinels)
	s.Freeze()
	return "freeze " + s.Name
}

func isolatePrimary(c *chaos) string {
	c.primary.Host.Cut(ft.Hosts(ft.Except(c.processes(), c.primary)...)...)
	return "isolate " + c.primary.Name
}

func splitInTwo(c *chaos) string {
	side := slices.DeleteFunc(c.processes(), func(*ft.Process) bool { return c.random.IntN(2) == 0 })
	c.Split(ft.Hosts(side...), ft.Hosts(ft.Except(c.processes(), side...)...))
	story := "split off"
	for _, p := range side {
		story += " " + p.Name
	}
	return story
}

func cutOneWay(c *chaos) string {
	deaf := pick(c, c.processes())
	unheard := pick(c, ft.Except(c.processes(), deaf))
	deaf.Host.Ignore(unheard.Host)
	return deaf.Name + " ignores " + unheard.Name
}

// switchOver names its target. Without one, the command may fall back to
// FORCE, with which an operator gives the promise up.
func switchOver(c *chaos) string {
	s, target := pick(c, c.Sentinels), pick(c, ft.Except(c.Nodes, c.primary))
	if s.Awake() {
		_, _ = s.Do(switchTo(target)...) // a refusal is as good
	}
	return s.Name + " switches to " + target.Name
}
