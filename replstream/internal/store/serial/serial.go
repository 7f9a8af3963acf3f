// Package serial converts between the store's keys and the RDB format.
package serial

import (
	"errors"
	"fmt"
	"io"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var kinds = [...]rdb.Kind{
	store.TypeString:    rdb.KindString,
	store.TypeList:      rdb.KindList,
	store.TypeSet:       rdb.KindSet,
	store.TypeSortedSet: rdb.KindSortedSet,
	store.TypeHash:      rdb.KindHash,
	store.TypeStream:    rdb.KindStream,
}

// AppendKey appends an existing key as a record of a snapshot.
func AppendKey(b []byte, e *store.Entry) []byte {
	return appendValue(rdb.AppendKey(b, kinds[e.Type()], e.Key(), max(0, e.Deadline())), e)
}

// Dump returns an existing key's value as the DUMP command does.
func Dump(e *store.Entry) []byte {
	return rdb.EndDump(appendValue(rdb.BeginDump(nil, kinds[e.Type()]), e))
}

func appendValue(b []byte, e *store.Entry) []byte {
	switch t := e.Type(); t {
	case store.TypeString:
		return rdb.AppendString(b, e.Bytes())
	case store.TypeStream:
		f, whole := e.Freeze(), Encoder{buf: b}
		defer f.Close()
		whole.stream(f)
		return whole.buf
	case store.TypeList:
		b = rdb.AppendLen(b, e.Len())
		for element := range e.List().Range(0, e.Len(), false) {
			b = rdb.AppendString(b, element)
		}
	case store.TypeSortedSet:
		b = rdb.AppendLen(b, e.Len())
		// Both Redis and this store load a sorted set fastest from the top down.
		for member, score := range e.SortedSet().Range(0, e.Len(), true) {
			b = rdb.AppendScore(rdb.AppendString(b, member), score)
		}
	default:
		b = rdb.AppendLen(b, e.Len())
		for field, value := range e.Pairs().All() {
			b = appendElement(b, t, field, value)
		}
	}
	return b
}

func appendElement(b []byte, t store.Type, field, value []byte) []byte {
	switch b = rdb.AppendString(b, field); t {
	case store.TypeHash:
		return rdb.AppendString(b, value)
	case store.TypeSortedSet:
		return rdb.AppendScore(b, store.DecodeScore(value))
	default:
		return b
	}
}

var errRepeats = errors.New("a member or field occurs twice")

// Check finds what would keep Put from storing a value that package rdb has read.
func Check(v *rdb.Value) error {
	if v.Kind == rdb.KindStream {
		return checkGroups(v.Stream)
	}
	if v.Kind == rdb.KindList {
		return nil
	}
	seen := make(map[string]bool, len(v.Items))
	for i := 0; i < len(v.Items); i += itemsPerElement(v) {
		if seen[string(v.Items[i])] {
			return errRepeats
		}
		seen[string(v.Items[i])] = true
	}
	return nil
}

func itemsPerElement(v *rdb.Value) int {
	if v.Kind == rdb.KindHash {
		return 2
	}
	return 1
}

// Put gives a key that does not exist a value that passes Check.
func Put(e *store.Entry, v *rdb.Value) {
	switch v.Kind {
	case rdb.KindString:
		e.SetString(v.String)
	case rdb.KindStream:
		importStream(e.EditStream(), v.Stream)
	case rdb.KindList:
		for i, element := range v.Items {
			e.List().Insert(i, element)
		}
	case rdb.KindSet:
		for _, member := range v.Items {
			e.AddMember(member)
		}
	case rdb.KindSortedSet:
		for i, member := range v.Items {
			e.SortedSet().Set(member, v.Scores[i])
		}
	case rdb.KindHash:
		for i := 0; i < len(v.Items); i += 2 {
			e.SetField(v.Items[i], v.Items[i+1])
		}
	}
}

// Load reads a snapshot into an empty keyspace, leaving out the keys whose
// deadline lies before nowMs. After an error the keyspace holds a part of it.
func Load(into *store.Keyspace, r *rdb.Reader, nowMs int64) error {
	for {
		record, err := r.Next()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a file that was cut off
			return nil
		}
		if err != nil {
			return err
		}
		if err := load(into, record, nowMs); err != nil {
			return &rdb.Error{Offset: r.Offset(), Err: fmt.Errorf("key %.64q: %w", record.Key, err)}
		}
	}
}

func load(into *store.Keyspace, record *rdb.Entry, nowMs int64) error {
	if record.DB >= into.Databases() {
		return fmt.Errorf("it is in database %d, but this node has only %d; raise `databases`", record.DB, into.Databases())
	}
	if record.ExpireAt != 0 && max(1, record.ExpireAt) < nowMs {
		return nil
	}
	e := into.DB(record.DB).Find(record.Key)
	if e.Exists() {
		return errors.New("it occurs twice")
	}
	if record.Kind == rdb.KindStream {
		if err := checkGroups(record.Stream); err != nil {
			return err
		}
	}
	Put(&e, &record.Value)
	if len(record.Items) > 0 && e.Len()*itemsPerElement(&record.Value) != len(record.Items) {
		return errRepeats
	}
	if record.ExpireAt != 0 {
		e.SetDeadline(max(1, record.ExpireAt))
	}
	return nil
}
