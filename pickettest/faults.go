package pickettest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/inproc"
)

// Primary returns the node that takes writes. During a failover it waits for the new
// one. It fails the test if two nodes are dead, since there is then no majority.
func (f *Fleet) Primary() *Node {
	f.t.Helper()
	primary, err := f.awaitPrimary(nil)
	f.check(err)
	return primary
}

// Kill stops a node as a crash would: its connections are cut, and nothing more is
// sent. It does not wait for the failover, so what the test does next meets the outage.
func (f *Fleet) Kill(node *Node) {
	f.t.Helper()
	f.check(f.owns(node))
	if !node.running() {
		f.check(fmt.Errorf("Kill: %s is not running", node))
	}
	f.note("killing " + node.String())
	f.check(node.kill())
}

// Restart starts a node again, with the data that it had, and kills it first if it is
// running. If no other node is dead, it returns once the group is whole again. Once the
// primary and another node have been down together, the group waits for all three.
func (f *Fleet) Restart(node *Node) {
	f.t.Helper()
	f.check(f.owns(node))
	f.note("restarting " + node.String())
	f.check(node.kill())
	f.check(node.restart(f.ctx))
	if len(f.runningAddrs()) == fleetSize {
		f.Primary()
	}
}

// Switchover hands the primary's role to a replica, as picket switchover does.
// It returns the new primary, once every sentinel names it.
func (f *Fleet) Switchover() *Node {
	f.t.Helper()
	old := f.Primary()
	f.note("switching over from " + old.String())
	// A sentinel that has yet to see a restarted replica refuses for a moment.
	f.check(inproc.Await(f.ctx, "a sentinel to begin the switchover", func(ctx context.Context) error {
		_, err := inproc.Do(ctx, f.group.Sentinels[0], "SENTINEL", "FAILOVER", Group)
		return err
	}))
	primary, err := f.awaitPrimary(old)
	f.check(err)
	return primary
}

func (f *Fleet) owns(node *Node) error {
	if !slices.Contains(f.nodes, node) {
		return errors.New("that node is not one of this fleet's: take it from Primary or Nodes")
	}
	return nil
}

// note marks the start of a fault, in the log and among the events.
func (f *Fleet) note(fault string) {
	f.log.logger("test").Info(fault)
	f.events.mark()
}

func (f *Fleet) runningAddrs() (addrs []string) {
	for _, node := range f.nodes {
		if node.running() {
			addrs = append(addrs, node.addr)
		}
	}
	return addrs
}

func (f *Fleet) awaitPrimary(otherThan *Node) (primary *Node, err error) {
	if len(f.runningAddrs()) <= fleetSize/2 {
		return nil, errors.New("there is no primary while most of the nodes are dead: Restart them")
	}
	err = inproc.Await(f.ctx, "a primary", func(ctx context.Context) error {
		addr, err := f.group.Serving(ctx, f.runningAddrs())
		if err != nil {
			return err
		}
		if primary = f.nodes[slices.Index(f.group.Nodes, addr)]; primary == otherThan {
			return fmt.Errorf("it is still %s", primary)
		}
		if !f.events.upToDate(primary) {
			return fmt.Errorf("not every sentinel has announced %s", primary)
		}
		return nil
	})
	if err != nil && len(f.runningAddrs()) < fleetSize {
		err = fmt.Errorf("%w; the group may be waiting for the dead node, so Restart it", err)
	}
	return primary, err
}
