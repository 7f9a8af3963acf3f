package command

import (
	"bytes"
	"math"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

type fieldAction uint8

const (
	fieldGet fieldAction = iota
	fieldSet
	fieldIncrement
)

type overflowRule uint8

const (
	overflowWrap overflowRule = iota
	overflowSaturate
	overflowFail
)

// A fieldOperation is one step of BITFIELD.
type fieldOperation struct {
	action        fieldAction
	overflow      overflowRule
	signed        bool
	offset, width int
	operand       int64
}

func bitfield(s *Session, args [][]byte) error {
	operations, err := s.parseFieldOperations(args[2:])
	if err != nil {
		return err
	}
	needBytes := 0
	for _, op := range operations {
		if op.action != fieldGet {
			needBytes = max(needBytes, (op.offset+op.width+7)/8)
		}
	}
	if needBytes > 0 && s.running.flags&writes == 0 {
		return errorf("BITFIELD_RO only supports the GET subcommand")
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	b, changed := e.Bytes(), needBytes > e.Len()
	if needBytes > 0 {
		b = e.GrowString(needBytes)
	}
	s.Array(len(operations))
	for _, op := range operations {
		old := op.read(b)
		value, ok := op.apply(old)
		if !ok {
			s.Null()
			continue
		}
		if value != old {
			op.write(b, value)
			changed = true
		}
		if op.action == fieldSet {
			value = old
		}
		s.Int(value)
	}
	if changed {
		s.modified(&e, stringEvent, "setbit", 1)
	}
	return nil
}

func (s *Session) parseFieldOperations(rest options) (operations []fieldOperation, err error) {
	for overflow := overflowWrap; rest.more(); {
		op := fieldOperation{overflow: overflow}
		switch {
		case rest.with("get", 2):
			op.action = fieldGet
		case rest.with("set", 3):
			op.action = fieldSet
		case rest.with("incrby", 3):
			op.action = fieldIncrement
		case !rest.with("overflow", 1):
			return nil, errSyntax
		default:
			if overflow, err = takeOverflowRule(&rest); err != nil {
				return nil, err
			}
			continue
		}
		if err := s.takeField(&rest, &op); err != nil {
			return nil, err
		}
		operations = append(operations, op)
	}
	return operations, nil
}

func takeOverflowRule(rest *options) (overflowRule, error) {
	switch {
	case rest.flag("wrap"):
		return overflowWrap, nil
	case rest.flag("sat"):
		return overflowSaturate, nil
	case rest.flag("fail"):
		return overflowFail, nil
	}
	return 0, errorf("Invalid OVERFLOW type specified")
}

// takeField consumes a type, an offset and, unless op only reads, an operand.
func (s *Session) takeField(rest *options, op *fieldOperation) (err error) {
	kind := rest.next()
	width, _ := resp.ParseInt(kind[min(1, len(kind)):])
	if width < 1 || !(kind[0] == 'i' && width <= 64 || kind[0] == 'u' && width <= 63) {
		return errorf("Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
	}
	op.signed, op.width = kind[0] == 'i', int(width)

	offset, inFields := bytes.CutPrefix(rest.next(), []byte("#"))
	unit := 1
	if inFields {
		unit = op.width
	}
	if op.offset, err = s.parseBitOffset(offset, unit); err == nil && op.action != fieldGet {
		op.operand, err = parseInt(rest.next())
	}
	return err
}

// wrap keeps the low bits of n that the field has room for.
func (op *fieldOperation) wrap(n int64) int64 {
	spare := 64 - op.width
	if op.signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

func (op *fieldOperation) read(b []byte) (n int64) {
	for i := range op.width {
		n = n<<1 | int64(bitAt(b, op.offset+i))
	}
	return op.wrap(n)
}

func (op *fieldOperation) write(b []byte, n int64) {
	for i := range op.width {
		putBit(b, op.offset+i, byte(n>>(op.width-1-i)&1))
	}
}

// apply returns the field's next value, unless it overflows and must not.
func (op *fieldOperation) apply(old int64) (value int64, ok bool) {
	var tooHigh, fits bool
	switch op.action {
	case fieldGet:
		return old, true
	case fieldSet:
		// An unsigned field takes a negative operand for a very large one.
		value, fits, tooHigh = op.operand, true, op.operand > 0 || !op.signed
	case fieldIncrement:
		_, err := addInts(old, op.operand)
		value, fits, tooHigh = old+op.operand, err == nil, op.operand > 0
	}
	if fits && op.wrap(value) == value || op.overflow == overflowWrap {
		return op.wrap(value), true
	}
	lowest, highest := int64(0), int64(uint64(math.MaxUint64)>>(64-op.width))
	if op.signed {
		lowest = math.MinInt64 >> (64 - op.width)
		highest = ^lowest
	}
	if tooHigh {
		return highest, op.overflow == overflowSaturate
	}
	return lowest, op.overflow == overflowSaturate
}
