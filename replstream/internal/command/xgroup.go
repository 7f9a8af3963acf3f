package command

import (
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

const errGroupNeedsKey resp.ReplyError = "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."

// errNoGroup is for commands that do not say whether the key or the group is missing.
func errNoGroup(key, group []byte) resp.ReplyError {
	return resp.ReplyError("NOGROUP No such key '" + string(key) + "' or consumer group '" + string(group) + "'")
}

// groupOf returns nil if the stream or its group does not exist.
func groupOf(e *store.Entry, name []byte) *store.Group {
	if !e.Exists() {
		return nil
	}
	return e.Stream().Group(string(name))
}

// namedGroup reads the arguments "subcommand key group". It fails with
// missingKey if the key does not exist.
func (s *Session) namedGroup(args [][]byte, missingKey error) (e store.Entry, group *store.Group, err error) {
	if e, err = s.typed(args[2], store.TypeStream); err != nil {
		return e, nil, err
	}
	if !e.Exists() {
		return e, nil, missingKey
	}
	if group = groupOf(&e, args[3]); group == nil {
		err = resp.ReplyError("NOGROUP No such consumer group '" + string(args[3]) + "' for key name '" + string(args[2]) + "'")
	}
	return e, group, err
}

// parseGroupOptions reads what follows the ID in XGROUP CREATE and SETID.
func parseGroupOptions(args [][]byte, creating bool) (entriesRead int64, makeStream bool, err error) {
	entriesRead = store.UnknownEntriesRead
	for rest := options(args[5:]); rest.more() && err == nil; {
		switch {
		case creating && rest.flag("mkstream"):
			makeStream = true
		case rest.with("entriesread", 1):
			if entriesRead, err = parseInt(rest.next()); entriesRead < store.UnknownEntriesRead {
				err = errorf("value for ENTRIESREAD must be positive or -1")
			}
		default:
			err = errSubcommandSyntax(args)
		}
	}
	return entriesRead, makeStream, err
}

func xgroupCreate(s *Session, args [][]byte) error {
	entriesRead, makeStream, err := parseGroupOptions(args, true)
	if err != nil {
		return err
	}
	e, err := s.typed(args[2], store.TypeStream)
	var id store.StreamID
	switch {
	case err != nil:
	case !e.Exists() && !makeStream:
		err = errGroupNeedsKey
	case string(args[4]) != "$":
		id, err = parseID(args[4], 0)
	case e.Exists():
		id = e.Stream().LastID
	}
	if err != nil {
		return err
	}
	if groupOf(&e, args[3]) != nil {
		return resp.ReplyError("BUSYGROUP Consumer Group name already exists")
	}
	isNew := !e.Exists()
	group := e.EditStream().AddGroup(string(args[3]))
	group.LastID, group.EntriesRead = id, entriesRead
	if isNew {
		s.modified(&e, streamEvent, "xgroup-create", 1)
	} else {
		s.bookkept(args[2], "xgroup-create", 1)
	}
	s.OK()
	return nil
}

func xgroupSetID(s *Session, args [][]byte) error {
	entriesRead, _, err := parseGroupOptions(args, false)
	if err != nil {
		return err
	}
	e, group, err := s.namedGroup(args, errGroupNeedsKey)
	if err != nil {
		return err
	}
	id := e.Stream().LastID
	if string(args[4]) != "$" {
		if id, err = parseIDOrExtreme(args[4], 0); err != nil {
			return err
		}
	}
	e.EditStream()
	group.LastID, group.EntriesRead = id, entriesRead
	s.bookkept(args[2], "xgroup-setid", 1)
	s.engine.markReady(s.db, args[2])
	s.OK()
	return nil
}

// propagatePlace tells the replicas how far a group has read.
func (s *Session) propagatePlace(key []byte, group *store.Group) {
	s.bookkept(key, "", 1)
	s.propagate("XGROUP", []byte("SETID"), key, []byte(group.Name), s.idText(group.LastID), []byte("ENTRIESREAD"), s.digits(group.EntriesRead))
}

func xgroupDestroy(s *Session, args [][]byte) error {
	e, group, err := s.namedGroup(args, errGroupNeedsKey)
	if e.Type() != store.TypeStream {
		return err
	}
	if group != nil {
		e.EditStream().RemoveGroup(group)
		s.bookkept(args[2], "xgroup-destroy", 1)
		s.engine.markReady(s.db, args[2])
	}
	return s.flag(group != nil)
}

func xgroupCreateConsumer(s *Session, args [][]byte) error {
	e, group, err := s.namedGroup(args, errGroupNeedsKey)
	if err != nil {
		return err
	}
	isNew := group.Consumer(string(args[4])) == nil
	if isNew {
		s.createConsumer(&e, group, args[4])
	}
	return s.flag(isNew)
}

func (s *Session) createConsumer(e *store.Entry, group *store.Group, name []byte) *store.Consumer {
	e.EditStream()
	s.bookkept(e.Key(), "xgroup-createconsumer", 1)
	s.propagate("XGROUP", []byte("CREATECONSUMER"), e.Key(), []byte(group.Name), name)
	return group.AddConsumer(string(name), s.nowMs())
}

func xgroupDeleteConsumer(s *Session, args [][]byte) error {
	e, group, err := s.namedGroup(args, errGroupNeedsKey)
	if err != nil {
		return err
	}
	consumer := group.Consumer(string(args[4]))
	if consumer == nil {
		return s.count(0)
	}
	pending := consumer.Pending.Len()
	e.EditStream()
	group.RemoveConsumer(consumer)
	s.bookkept(args[2], "xgroup-delconsumer", 1)
	return s.count(pending)
}
