package command

import (
	"errors"
	"fmt"
	"strings"
)

// An eventClass is a set of the letters of notify-keyspace-events.
type eventClass uint16

const eventLetters = "g$lshzxetdnKEm"

// These are in the order of eventLetters.
const (
	genericEvent eventClass = 1 << iota
	stringEvent
	listEvent
	setEvent
	hashEvent
	zsetEvent
	expiredEvent
	evictedEvent
	streamEvent
	moduleEvent
	newEvent
	onKeyspaceChannel
	onKeyeventChannel
	missEvent

	usualEvents = newEvent - 1 // the letter A
)

func parseEventClasses(letters string) (classes eventClass, err error) {
	for _, letter := range letters {
		if i := strings.IndexRune(eventLetters, letter); i >= 0 {
			classes |= 1 << i
		} else if letter == 'A' {
			classes |= usualEvents
		} else {
			return 0, errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
		}
	}
	return classes, nil
}

// String returns the letters.
func (classes eventClass) String() string {
	var letters []byte
	if classes&usualEvents == usualEvents {
		letters, classes = append(letters, 'A'), classes&^usualEvents
	}
	for i := range eventLetters {
		if classes&(1<<i) != 0 {
			letters = append(letters, eventLetters[i])
		}
	}
	return string(letters)
}

func (s *Session) notify(class eventClass, event string, key []byte) {
	if s.engine.config.NotifyEvents&class != 0 {
		s.engine.notify(s.db, class, event, key)
	}
}

// notify publishes a keyspace notification, to this node's subscribers only.
func (e *Engine) notify(db int, class eventClass, event string, key []byte) {
	wanted := e.config.NotifyEvents
	if wanted&class == 0 {
		return
	}
	if wanted&onKeyspaceChannel != 0 {
		e.server.Publish(append(fmt.Appendf(nil, "__keyspace@%d__:", db), key...), []byte(event))
	}
	if wanted&onKeyeventChannel != 0 {
		e.server.Publish(fmt.Appendf(nil, "__keyevent@%d__:%s", db, event), key)
	}
}
