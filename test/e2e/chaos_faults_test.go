package e2e

import (
	"fmt"
	"slices"
	"strings"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A fault does harm and says what it did.
type fault func(*chaos) string

var (
	commonFaults = []fault{
		killNode, restartNode, replaceNodeDisk, freezeNode, killSentinel, replaceSentinelDisk, freezeSentinel,
		isolatePrimary, splitInTwo, cutOneWay, switchOver,
	}
	// Only a guarded group asks for a majority's consent to these.
	guardedFaults = []fault{resetAnywhere, replaceMostSentinelDisks}
	// Only nodes with append-only files can all crash at once.
	powerFaults = []fault{cutSomePower, cutSomePower, cutAllPower, cutAllPower, rewriteLog}
)

// harm is what a round has done so far. It keeps the faults within the conditions of the promises.
type harm struct {
	// lostData are the nodes that may have lost acknowledged writes.
	lostData []*ft.Process
	// lostState are the sentinels that lost their files.
	lostState []*ft.Process
	// firstRole are the processes that will start with their first config.
	firstRole []*ft.Process
	reset     bool
}

// mayLoseData allows one node a round to lose data, and none if most sentinels have lost theirs.
// It counts the node as that one.
func (c *chaos) mayLoseData(node *ft.Process) bool {
	if len(c.harm.lostData) == 0 && len(c.harm.lostState) <= 1 {
		c.harm.lostData = []*ft.Process{node}
	}
	return slices.Contains(c.harm.lostData, node)
}

func (c *chaos) keepsLog() bool { return slices.Contains(c.Options.NodeConfig, "appendonly yes") }

func (c *chaos) syncsEachWrite() bool {
	return slices.Contains(c.Options.NodeConfig, "appendfsync always")
}

// crash kills the processes. Half of them have a fixed config, and lose their rewrites.
func (c *chaos) crash(processes ...*ft.Process) {
	ft.CutPower(processes...)
	c.harm.firstRole = append(c.harm.firstRole, c.some(processes)...)
}

// mustStartLast holds for a stock node that may come back as a primary with less
// data. Only sentinels that are watching can keep its replicas from copying it.
func (c *chaos) mustStartLast(p *ft.Process) bool {
	mayHaveLess := slices.Contains(c.harm.lostData, p) || slices.Contains(c.harm.firstRole, p)
	return p.Kind == ft.Redis && mayHaveLess
}

func (c *chaos) start(p *ft.Process) {
	if slices.Contains(c.harm.firstRole, p) {
		p.WriteConfig()
	}
	p.Args = nil
	if c.mustStartLast(p) {
		p.Args = []string{"--repl-diskless-sync-delay", "5"} // Redis's default, which lets the sentinels be first
	}
	p.Start()
}

// startSome starts some of the processes that are down, at the odds of one in two.
func (c *chaos) startSome(processes ...*ft.Process) string {
	started := slices.DeleteFunc(c.some(processes), func(p *ft.Process) bool { return p.Running() || c.mustStartLast(p) })
	for _, p := range started {
		c.start(p)
	}
	return "; start " + c.describe(started...)
}

// describe names the processes, with what they have lost.
func (c *chaos) describe(processes ...*ft.Process) string {
	var names []string
	for _, p := range processes {
		name := p.Name
		if slices.Contains(c.harm.lostData, p) {
			name += "(less data)"
		}
		if slices.Contains(c.harm.firstRole, p) {
			name += "(first config)"
		}
		names = append(names, name)
	}
	return "[" + strings.Join(names, " ") + "]"
}

// node picks the primary more often than not.
func (c *chaos) node() *ft.Process {
	return pick(c, append([]*ft.Process{c.primary, c.primary}, c.Nodes...))
}

func killNode(c *chaos) string {
	node, saves := c.node(), c.toss()
	if !c.keepsLog() && !c.mayLoseData(node) {
		return freezeNode(c)
	}
	if saves && node.Awake() {
		_, _ = node.Do("SAVE") // if it works, a node without a log comes back with old data instead of none
		time.Sleep(100 * time.Millisecond)
	}
	c.crash(node)
	return "kill " + c.describe(node)
}

func restartNode(c *chaos) string {
	story := killNode(c)
	for _, node := range c.Nodes {
		if !node.Running() && !c.mustStartLast(node) {
			c.start(node)
			story += "; start " + node.Name
		}
	}
	return story
}

func replaceNodeDisk(c *chaos) string {
	node := c.node()
	if !c.mayLoseData(node) {
		return freezeNode(c)
	}
	node.Kill()
	node.ReplaceDisk()
	return "replace the disk of " + node.Name + c.startSome(node)
}

func freezeNode(c *chaos) string {
	node := c.node()
	node.Freeze()
	return "freeze " + node.Name
}

func rewriteLog(c *chaos) string {
	node := c.node()
	if node.Awake() {
		_, _ = node.Do("BGREWRITEAOF") // one may be under way
	}
	return node.Name + " rewrites its log; " + cutSomePower(c)
}

func cutSomePower(c *chaos) string { return c.cutPower(c.some(wholeFleet(c.Fleet))) }

func cutAllPower(c *chaos) string { return c.cutPower(wholeFleet(c.Fleet)) }

// cutPower kills the processes, and takes from their logs what the fsync policy had not made safe.
func (c *chaos) cutPower(victims []*ft.Process) string {
	nodes := slices.DeleteFunc(slices.Clone(victims), func(p *ft.Process) bool { return !slices.Contains(c.Nodes, p) })
	synced := map[*ft.Process]ft.AOFEnd{}
	for _, node := range nodes {
		synced[node], _ = node.AOFEnd() // without one, its log is left alone
	}
	time.Sleep(time.Duration(c.random.IntN(300)) * time.Millisecond) // not a wait: it sets how much is unsynced
	// A primary that commits a write holds all that came before, so every other node may lose some.
	onlyPrimaryNeeded := c.toss() && len(c.harm.lostData)+len(c.harm.lostState) == 0 &&
		!c.syncsEachWrite() && c.primary.Awake() && tryWrite(c.Fleet, c.primary) == nil
	c.crash(victims...)

	c.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	for _, node := range nodes {
		switch end, err := node.AOFEnd(); {
		case err != nil:
		case c.syncsEachWrite():
			if c.toss() {
				ft.Check(c.T, end.Tear())
			}
		case end.Path != synced[node].Path || end.Size <= synced[node].Size:
		case onlyPrimaryNeeded && node != c.primary:
			c.harm.lostData = append(c.harm.lostData, node)
			ft.Check(c.T, synced[node].DropRest())
		case !onlyPrimaryNeeded && c.mayLoseData(node):
			ft.Check(c.T, synced[node].DropRest())
		}
	}
	return "cut the power of " + c.describe(victims...) + c.startSome(victims...)
}

func killSentinel(c *chaos) string {
	s := pick(c, c.Sentinels)
	c.crash(s)
	return "kill " + c.describe(s)
}

func replaceSentinelDisk(c *chaos) string {
	if len(c.harm.lostState) > 0 {
		return killSentinel(c)
	}
	return c.replaceDisksOf(pick(c, c.Sentinels))
}

func replaceMostSentinelDisks(c *chaos) string {
	if len(c.harm.lostData) > 0 {
		return killSentinel(c)
	}
	return c.replaceDisksOf(ft.Except(c.Sentinels, c.some([]*ft.Process{pick(c, c.Sentinels)})...)...)
}

func (c *chaos) replaceDisksOf(sentinels ...*ft.Process) string {
	c.harm.lostState = append(c.harm.lostState, sentinels...)
	ft.CutPower(sentinels...)
	for _, s := range sentinels {
		s.ReplaceDisk()
	}
	return "replace the disks of " + c.describe(sentinels...) + c.startSome(sentinels...)
}

func freezeSentinel(c *chaos) string {
	s := pick(c, c.Sentinels)
	s.Freeze()
	return "freeze " + s.Name
}

func resetAnywhere(c *chaos) string {
	c.harm.reset = true
	asked := ft.Awake(c.some(c.Sentinels))
	return fmt.Sprintf("reset %s; refusals: %v", c.describe(asked...), proposeReset(asked...))
}

func isolatePrimary(c *chaos) string {
	cutOff(c.Fleet, c.primary)
	return "isolate " + c.primary.Name
}

func splitInTwo(c *chaos) string {
	side := c.some(wholeFleet(c.Fleet))
	cutOff(c.Fleet, side...)
	return "split off " + c.describe(side...)
}

func cutOneWay(c *chaos) string {
	deaf := pick(c, wholeFleet(c.Fleet))
	unheard := pick(c, ft.Except(wholeFleet(c.Fleet), deaf))
	deaf.Host.Ignore(unheard.Host)
	return deaf.Name + " ignores " + unheard.Name
}

// switchOver names its target. Without one, the command may fall back to
// FORCE, with which an operator gives the promise up.
func switchOver(c *chaos) string {
	s, target := pick(c, c.Sentinels), pick(c, ft.Except(c.Nodes, c.primary))
	if !s.Awake() {
		return s.Name + " cannot be asked to switch over"
	}
	reply, _ := s.Do(switchTo(target)...) // a refusal is as good
	return fmt.Sprintf("%s switches to %s: %.80s", s.Name, target.Name, reply.Text)
}
