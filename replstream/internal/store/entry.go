package store

import "encoding/binary"

// A Type is what kind of value a key holds.
type Type uint8

// The types of values. A key that does not exist has TypeNone.
const (
	TypeNone Type = iota
	TypeString
	TypeList
	TypeSet
	TypeSortedSet
	TypeHash
	TypeStream
)

// String returns the name that the TYPE command uses.
func (t Type) String() string {
	return [...]string{"none", "string", "list", "set", "zset", "hash", "stream"}[t]
}

// The value of a key's record is its body:
//
//	1 byte    the type and the flags below
//	3 bytes   the usage stamp, for eviction
//	4 bytes   the snapshot generation in which the key last changed
//	n bytes   the payload: a string, a packed collection, or an object's number
//	12 bytes  with flagDeadline: the deadline, and its place in the deadline heap
const (
	metaBytes    = 8
	trailerBytes = 12

	typeMask     = 0x0f
	flagObject   = 0x10
	flagDeadline = 0x20

	// UsageMask covers the bits of a usage stamp.
	UsageMask = 1<<24 - 1
)

// An Entry is a key of a database, which need not exist. Reading a collection
// that does not exist finds it empty, and adding to it creates it.
type Entry struct {
	db      *DB
	key     []byte
	body    []byte
	block   ref
	hash    uint32
	created bool
}

// Key returns the key's name. For an entry that the store chose, by a scan or
// a sample, the name is borrowed: see [Entry.Detach].
func (e *Entry) Key() []byte { return e.key }

// Detach copies the key's name to the end of buf, so that it outlives the key.
func (e *Entry) Detach(buf []byte) []byte {
	buf = append(buf, e.key...)
	e.key = buf[len(buf)-len(e.key):]
	return buf
}

// Exists reports whether the key holds a value, whatever its deadline.
func (e *Entry) Exists() bool { return e.block != 0 }

// Created reports whether the key came to exist through this entry.
func (e *Entry) Created() bool { return e.created }

// Hide makes this entry, and only it, read as a key that does not exist. It
// must not be used for changes afterwards.
func (e *Entry) Hide() { e.block, e.body = 0, nil }

// Type returns the type of the key's value.
func (e *Entry) Type() Type {
	if e.block == 0 {
		return TypeNone
	}
	return Type(e.body[0] & typeMask)
}

// Packed reports whether the value lies within the key's own record.
func (e *Entry) Packed() bool { return !e.has(flagObject) }

func (e *Entry) has(flag byte) bool { return e.block != 0 && e.body[0]&flag != 0 }

// Usage returns the stamp that SetUsage left, or a new key's: see [Keyspace.NewUsage].
func (e *Entry) Usage() uint32 { return binary.LittleEndian.Uint32(e.body) >> 8 }

// SetUsage stores 24 bits of the caller's choosing with an existing key.
func (e *Entry) SetUsage(stamp uint32) {
	binary.LittleEndian.PutUint32(e.body, stamp<<8|uint32(e.body[0]))
}

func (e *Entry) generation() uint32 { return binary.LittleEndian.Uint32(e.body[4:]) }

func (e *Entry) trailer() []byte {
	if e.has(flagDeadline) {
		return e.body[len(e.body)-trailerBytes:]
	}
	return nil
}

func (e *Entry) payload() []byte {
	if e.block == 0 {
		return nil
	}
	end := len(e.body) - len(e.trailer())
	return e.body[metaBytes:end:end]
}

// edit must precede every change to an existing key.
func (e *Entry) edit() {
	if e.generation() != e.db.generation {
		e.db.preserve(*e)
		binary.LittleEndian.PutUint32(e.body[4:], e.db.generation)
	}
}

// reset gives the key a new value, whose payload the caller fills. The
// deadline stays.
func (e *Entry) reset(typeAndFlags byte, size int) []byte {
	if e.block == 0 {
		e.block, e.body = e.db.mem.newRecord(e.key, metaBytes+size)
		binary.LittleEndian.PutUint32(e.body, e.db.owner.NewUsage<<8|uint32(typeAndFlags))
		binary.LittleEndian.PutUint32(e.body[4:], e.db.generation)
		e.db.keys.insert(e.hash, e.block)
		if e.db.bySlot != nil {
			e.db.slotTable(e.block).insert(e.hash, e.block)
		}
		e.created = true
		return e.body[metaBytes:]
	}
	e.edit()
	e.dropObject()
	e.body[0] = e.body[0]&flagDeadline | typeAndFlags
	return e.resizePayload(size, 0)
}

// resizePayload keeps the first keep bytes of the payload.
func (e *Entry) resizePayload(size, keep int) []byte {
	var saved [trailerBytes]byte
	trailerLen := copy(saved[:], e.trailer())
	if bodyLen := metaBytes + size + trailerLen; bodyLen != len(e.body) {
		old := e.block
		e.resizeBody(bodyLen, metaBytes+keep)
		copy(e.body[metaBytes+size:], saved[:trailerLen])
		if trailerLen > 0 && e.block != old {
			e.db.deadlines.at(e.heapIndex()).block = e.block
		}
	}
	return e.body[metaBytes : metaBytes+size : metaBytes+size]
}

func (e *Entry) resizeBody(size, keep int) {
	old := e.block
	if e.block, e.body = e.db.mem.resizeRecord(old, size, keep); e.block != old {
		e.db.keys.repoint(e.hash, old, e.block)
		if e.db.bySlot != nil {
			e.db.slotTable(e.block).repoint(e.hash, old, e.block)
		}
	}
}

// splice replaces the payload's bytes from start up to end with a gap of the
// given size, which it returns for the caller to fill.
func (e *Entry) splice(start, end, size int) []byte {
	e.edit()
	payload := e.payload()
	oldLen, newLen := len(payload), len(payload)-(end-start)+size
	if newLen > oldLen {
		payload = e.resizePayload(newLen, oldLen)
		copy(payload[start+size:], payload[end:oldLen])
	} else if newLen < oldLen {
		copy(payload[start+size:], payload[end:])
		payload = e.resizePayload(newLen, newLen)
	}
	return payload[start : start+size]
}

// Delete removes the key, if it exists.
func (e *Entry) Delete() {
	if e.block == 0 {
		return
	}
	e.edit()
	e.dropObject()
	if e.has(flagDeadline) {
		e.db.deadlines.remove(e.heapIndex())
	}
	e.db.keys.remove(e.hash, e.block)
	if e.db.bySlot != nil {
		e.db.slotTable(e.block).remove(e.hash, e.block)
	}
	e.db.mem.free(e.block)
	e.block, e.body = 0, nil
}

// Bytes returns a string's value.
func (e *Entry) Bytes() []byte { return e.payload() }

// SetString replaces a value of any type with a string. The deadline stays.
func (e *Entry) SetString(value []byte) { copy(e.reset(byte(TypeString), len(value)), value) }

// GrowString pads a string with zeros to at least size bytes, and returns all
// of it for the caller to change.
func (e *Entry) GrowString(size int) []byte {
	if e.block == 0 {
		e.reset(byte(TypeString), 0)
	}
	oldLen := len(e.payload())
	clear(e.splice(oldLen, oldLen, max(0, size-oldLen)))
	return e.payload()
}

// Len returns the number of elements of a collection, or a string's length.
func (e *Entry) Len() int {
	switch {
	case e.has(flagObject):
		return e.object().len()
	case e.Type() == TypeString:
		return len(e.payload())
	default:
		return e.packed().count()
	}
}

// MemoryUsage estimates the bytes that an existing key occupies. It looks at
// no more than samples elements of a collection.
func (e *Entry) MemoryUsage(samples int) int {
	size := e.db.mem.capacity(e.block) + 2*slotBytes
	if e.has(flagDeadline) {
		size += deadlineBytes
	}
	if e.has(flagObject) {
		size += objectBytes
		if o := e.object(); o.len() > 0 {
			samples = min(samples, o.len())
			size += o.sampleBytes(samples) * o.len() / samples
		}
	}
	return size
}

// MoveTo renames an existing key, deadline included. The target is another
// key, of any database, that does not exist.
func (e *Entry) MoveTo(target *Entry) {
	if target.db == e.db && e.has(flagObject) {
		e.edit()
		e.copyRecordTo(target)
		e.body[0] &^= flagObject // the object has a new owner
	} else {
		e.CopyTo(target)
	}
	target.SetUsage(e.Usage())
	e.Delete()
}

// CopyTo copies an existing key, deadline included, to a target as for MoveTo.
func (e *Entry) CopyTo(target *Entry) {
	e.copyRecordTo(target)
	if e.has(flagObject) {
		clone := e.object().clone(&target.db.mem)
		binary.LittleEndian.PutUint32(target.payload(), target.db.register(clone))
	}
}

func (e *Entry) copyRecordTo(target *Entry) {
	copy(target.reset(e.body[0]&^flagDeadline, len(e.payload())), e.payload())
	target.SetDeadline(e.Deadline())
}
