package fleettest

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// An Event is a message that a sentinel published.
type Event struct {
	Channel, Payload string
	Received         time.Time
}

// Events are in the order of their arrival.
type Events []Event

// Matching returns the events on the channel whose payload contains every one of the parts.
func (events Events) Matching(channel string, parts ...string) Events {
	return slices.DeleteFunc(slices.Clone(events), func(e Event) bool {
		return e.Channel != channel || !ContainsAll(e.Payload, parts...)
	})
}

// InOrder returns nil if events came on these channels in this order, with any others between them.
func (events Events) InOrder(channels ...string) error {
	var seen []string
	missing := channels
	for _, e := range events {
		seen = append(seen, e.Channel)
		if len(missing) > 0 && e.Channel == missing[0] {
			missing = missing[1:]
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("%s is missing or out of order: want %v among %v", missing[0], channels, seen)
	}
	return nil
}

// ContainsAll reports whether the text contains every one of the parts.
func ContainsAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// Events returns what the sentinel has published since it first answered.
func (p *Process) Events() Events {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.events)
}

// RecordingSince returns when the recording of the sentinel's current run began.
func (p *Process) RecordingSince() time.Time { return p.since }

// AwaitEvent waits for an event, as [Events.Matching] selects them, and returns the first.
func (p *Process) AwaitEvent(channel string, parts ...string) Event {
	p.lab.T.Helper()
	Eventually(p.lab.T, fmt.Sprintf("%s publishes %s %q", p, channel, parts), func() error {
		if len(p.Events().Matching(channel, parts...)) == 0 {
			return fmt.Errorf("on that channel it published %v", p.Events().Matching(channel))
		}
		return nil
	})
	return p.Events().Matching(channel, parts...)[0]
}

// recordEvents subscribes to every channel until the process ends.
func (p *Process) recordEvents() error {
	conn, err := p.Connect(p.lab.Observer, queryTimeout)
	if err != nil {
		return err
	}
	if _, err := conn.Do("PSUBSCRIBE", "*"); err != nil {
		conn.Close()
		return err
	}
	conn.Timeout = 0
	p.since = time.Now()
	go func() {
		defer conn.Close()
		for {
			message, err := conn.Receive()
			if err != nil || len(message.Items) != 4 {
				return
			}
			p.mu.Lock()
			p.events = append(p.events, Event{message.Items[2].Text, message.Items[3].Text, time.Now()})
			p.mu.Unlock()
		}
	}()
	return nil
}
