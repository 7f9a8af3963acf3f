package e2e

import (
	"fmt"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A change is an operator's work on a healthy group, which stays within these sizes.
const fewestOfEach, mostOfEach = 3, 5

var allChanges = []fault{resizeMembers, replaceMember, resizeVoters, replaceVoter}

func (c *chaos) grows(size int) bool {
	return size == fewestOfEach || (size < mostOfEach && c.toss())
}

func resizeMembers(c *chaos) string {
	if c.grows(len(c.Nodes)) {
		return addMember(c)
	}
	return removeMember(c)
}

func replaceMember(c *chaos) string { return addMember(c) + "; " + removeMember(c) }

func resizeVoters(c *chaos) string {
	if c.grows(len(c.Sentinels)) {
		return addVoter(c)
	}
	return removeVoter(c)
}

func replaceVoter(c *chaos) string { return addVoter(c) + "; " + removeVoter(c) }

// reuse takes the oldest of the retired processes, with a blank disk, once there are enough of them.
func reuse(retired *[]*ft.Process) *ft.Process {
	if len(*retired) < 2 {
		return nil
	}
	p := (*retired)[0]
	*retired = (*retired)[1:]
	return p.ReplaceDisk()
}

func addMember(c *chaos) string {
	node := reuse(&c.retiredNodes)
	if node == nil {
		node = c.AddNode()
		node.Name = string(rune('A' + len(c.Nodes) + len(c.retiredNodes) - 1))
	} else {
		c.Nodes = append(c.Nodes, node)
	}
	node.Args = nil
	node.Reconfigure("replicaof", "replicaof "+c.primary.HostPort()).Start()
	c.awaitChange()
	return "add " + node.Name
}

// removeMember spares A, which every monitor line names.
func removeMember(c *chaos) string {
	node := pick(c, ft.Except(c.Nodes, c.A, c.primary))
	node.Kill()
	c.Nodes, c.retiredNodes = ft.Except(c.Nodes, node), append(c.retiredNodes, node)
	resetUntilForgotten(c.Fleet, node)
	c.awaitChange()
	return "remove " + node.Name
}

func addVoter(c *chaos) string {
	s := reuse(&c.retiredSentinels)
	if s == nil {
		s = c.AddSentinel(c.A)
		s.Name = fmt.Sprint("s", len(c.Sentinels)+len(c.retiredSentinels))
	} else {
		c.Sentinels = append(c.Sentinels, s)
	}
	s.Start()
	c.awaitChange()
	return "add " + s.Name
}

func removeVoter(c *chaos) string {
	s := pick(c, c.Sentinels)
	s.Kill()
	c.Sentinels, c.retiredSentinels = ft.Except(c.Sentinels, s), append(c.retiredSentinels, s)
	resetUntilForgotten(c.Fleet, s)
	c.awaitChange()
	return "remove " + s.Name
}

// awaitChange waits until the group is whole in its new shape, so that the next faults count against that.
func (c *chaos) awaitChange() {
	c.AwaitReady()
	c.primary = c.Converges()
	awaitObserved(c.Fleet, c.primary)
}
