package command

import (
	"errors"
	"math"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

func dump(s *Session, args [][]byte) error {
	if e := s.lookup(args[1]); e.Exists() {
		s.Bulk(serial.Dump(&e))
	} else {
		s.Null()
	}
	return nil
}

type restoreOptions struct {
	replace, absolute      bool
	idleSeconds, frequency int64 // negative if not given
}

func parseRestoreOptions(rest options) (o restoreOptions, err error) {
	o.idleSeconds, o.frequency = -1, -1
	for rest.more() && err == nil {
		switch {
		case rest.flag("replace"):
			o.replace = true
		case rest.flag("absttl"):
			o.absolute = true
		case o.frequency < 0 && rest.with("idletime", 1):
			if o.idleSeconds, err = parseInt(rest.next()); o.idleSeconds < 0 {
				err = errorf("Invalid IDLETIME value, must be >= 0")
			}
		case o.idleSeconds < 0 && rest.with("freq", 1):
			if o.frequency, err = parseInt(rest.next()); o.frequency < 0 || o.frequency > math.MaxUint8 {
				err = errorf("Invalid FREQ value, must be >= 0 and <= 255")
			}
		default:
			err = errSyntax
		}
	}
	return o, err
}

func (o *restoreOptions) deadline(s *Session, arg []byte) (int64, error) {
	switch ms, err := parseInt(arg); {
	case err != nil:
		return 0, err
	case ms < 0:
		return 0, errorf("Invalid TTL value, must be >= 0")
	case ms == 0:
		return store.NoDeadline, nil
	}
	return s.parseDeadline(arg, either(o.absolute, atMillisecond, inMilliseconds), 1)
}

func parsePayload(payload []byte) (*rdb.Value, error) {
	value, err := rdb.ParseDump(payload)
	if errors.Is(err, rdb.ErrDumpChecksum) {
		return nil, errorf("%v", err)
	}
	if err == nil {
		err = serial.Check(value)
	}
	if err != nil {
		return nil, errorf("Bad data format: %v", err)
	}
	return value, nil
}

func restore(s *Session, args [][]byte) error {
	o, err := parseRestoreOptions(args[4:])
	if err != nil {
		return err
	}
	e := s.peek(args[1])
	if e.Exists() && !o.replace {
		return resp.ReplyError("BUSYKEY Target key name already exists.")
	}
	deadline, err := o.deadline(s, args[2])
	if err != nil {
		return err
	}
	value, err := parsePayload(args[3])
	if err != nil {
		return err
	}
	s.OK()
	if deadline != store.NoDeadline && s.hasPassed(deadline) {
		if e.Exists() {
			s.expireAt(&e, deadline)
		}
		return nil
	}
	e.Delete()
	serial.Put(&e, value)
	e.SetDeadline(deadline)
	s.engine.restoreUsage(&e, o.idleSeconds, o.frequency)
	s.modified(&e, genericEvent, "restore", 1)
	// The client's payload may be of a version too new for a replica that runs Redis.
	s.propagate("RESTORE", args[1], s.digits(max(0, deadline)), serial.Dump(&e), []byte("REPLACE"), []byte("ABSTTL"))
	return nil
}
