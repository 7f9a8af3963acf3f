package store

import (
	"iter"

	"github.com/tidwall/btree"
)

// What these cost on the Go heap, roughly, besides their names.
const (
	groupBytes    = 256
	consumerBytes = 128
	pendingBytes  = 72
)

// UnknownEntriesRead is the EntriesRead of a group whose place cannot be counted.
const UnknownEntriesRead = -1

// A Group is a stream's consumer group.
type Group struct {
	Name string
	// LastID is the last ID that was delivered to the group.
	LastID StreamID
	// EntriesRead counts the entries ever added up to LastID.
	EntriesRead int64
	// Pending lists what was delivered and not acknowledged.
	Pending PendingList

	mem       *arena
	consumers btree.Map[string, *Consumer]
}

// A Consumer is a member of a group.
type Consumer struct {
	Name   string
	SeenMs int64
	// Pending lists the consumer's share of the group's pending entries.
	Pending PendingList
}

// A Pending is an entry that was delivered and not acknowledged. It never
// changes: [Group.Assign] replaces it.
type Pending struct {
	ID          StreamID
	Consumer    *Consumer
	DeliveredMs int64
	Deliveries  int64
}

// A PendingList is in order of ID.
type PendingList struct{ items sequence[*Pending] }

// Len returns the number of pending entries.
func (l *PendingList) Len() int { return l.items.len() }

// At returns the pending entry at a position.
func (l *PendingList) At(position int) *Pending { return l.items.at(position) }

// Before returns how many pending entries have a lower ID.
func (l *PendingList) Before(id StreamID) int {
	return l.items.search(func(p *Pending) bool { return p.ID.Compare(id) >= 0 })
}

// Find returns the pending entry with an ID, or nil.
func (l *PendingList) Find(id StreamID) *Pending {
	if position := l.Before(id); position < l.Len() && l.At(position).ID == id {
		return l.At(position)
	}
	return nil
}

// From yields the pending entries from an ID on. The list must not change meanwhile.
func (l *PendingList) From(id StreamID) iter.Seq[*Pending] {
	return func(yield func(*Pending) bool) { l.items.walk(l.Before(id), l.Len(), false, yield) }
}

// put returns the pending entry that p replaces, or nil.
func (l *PendingList) put(p *Pending) *Pending {
	position := l.Before(p.ID)
	if position == l.Len() || l.At(position).ID != p.ID {
		l.items.insert(position, p)
		return nil
	}
	old := l.At(position)
	l.items.set(position, p)
	return old
}

func (l *PendingList) remove(p *Pending) { l.items.remove(l.Before(p.ID)) }

// Group returns the group with a name, or nil.
func (s *Stream) Group(name string) *Group {
	group, _ := s.groups.Get(name)
	return group
}

// Groups lists the groups by name.
func (s *Stream) Groups() []*Group { return s.groups.Values() }

// AddGroup creates a group under a name that is not taken.
func (s *Stream) AddGroup(name string) *Group {
	group := &Group{Name: name, mem: s.mem}
	s.groups.Set(name, group)
	s.mem.usedBytes += groupBytes + int64(len(name))
	return group
}

// RemoveGroup deletes one of the stream's groups.
func (s *Stream) RemoveGroup(group *Group) {
	s.groups.Delete(group.Name)
	s.mem.usedBytes -= groupBytes + int64(len(group.Name)+group.Pending.Len()*pendingBytes)
	for _, consumer := range group.Consumers() {
		s.mem.usedBytes -= consumerBytes + int64(len(consumer.Name))
	}
}

// Consumer returns the consumer with a name, or nil.
func (g *Group) Consumer(name string) *Consumer {
	consumer, _ := g.consumers.Get(name)
	return consumer
}

// Consumers lists the consumers by name.
func (g *Group) Consumers() []*Consumer { return g.consumers.Values() }

// AddConsumer creates a consumer under a name that is not taken.
func (g *Group) AddConsumer(name string, seenMs int64) *Consumer {
	consumer := &Consumer{Name: name, SeenMs: seenMs}
	g.consumers.Set(name, consumer)
	g.mem.usedBytes += consumerBytes + int64(len(name))
	return consumer
}

// RemoveConsumer deletes one of the group's consumers, and its pending entries.
func (g *Group) RemoveConsumer(consumer *Consumer) {
	for consumer.Pending.Len() > 0 {
		g.Acknowledge(consumer.Pending.At(0))
	}
	g.consumers.Delete(consumer.Name)
	g.mem.usedBytes -= consumerBytes + int64(len(consumer.Name))
}

// Assign makes an entry pending for its consumer, taking it from any other.
func (g *Group) Assign(p Pending) {
	if old := g.Pending.put(&p); old == nil {
		g.mem.usedBytes += pendingBytes
	} else if old.Consumer != p.Consumer {
		old.Consumer.Pending.remove(old)
	}
	p.Consumer.Pending.put(&p)
}

// Acknowledge removes one of the group's pending entries.
func (g *Group) Acknowledge(p *Pending) {
	g.Pending.remove(p)
	p.Consumer.Pending.remove(p)
	g.mem.usedBytes -= pendingBytes
}

func (g *Group) copyTo(clone *Group) {
	clone.LastID, clone.EntriesRead = g.LastID, g.EntriesRead
	for _, consumer := range g.Consumers() {
		twin := clone.AddConsumer(consumer.Name, consumer.SeenMs)
		for p := range consumer.Pending.From(StreamID{}) {
			clone.Assign(Pending{p.ID, twin, p.DeliveredMs, p.Deliveries})
		}
	}
}
