package command

import (
	"bytes"
	"math"
	"strconv"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

const errStreamID resp.ReplyError = "ERR Invalid stream ID specified as stream command argument"

// parseID reads "ms-seq", or "ms", which stands for the sequence number seq.
func parseID(arg []byte, seq uint64) (store.StreamID, error) {
	msText, seqText, hasSeq := bytes.Cut(arg, []byte("-"))
	ms, err := parseIDPart(msText)
	if hasSeq && err == nil {
		seq, err = parseIDPart(seqText)
	}
	if err != nil {
		return store.StreamID{}, errStreamID
	}
	return store.StreamID{Ms: ms, Seq: seq}, nil
}

func parseIDPart(text []byte) (uint64, error) {
	return strconv.ParseUint(string(bytes.TrimPrefix(text, []byte("+"))), 10, 64)
}

func parseIDs(args [][]byte) (ids []store.StreamID, err error) {
	ids = make([]store.StreamID, len(args))
	for i, arg := range args {
		if ids[i], err = parseID(arg, 0); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// parseIDOrExtreme also reads "-" and "+".
func parseIDOrExtreme(arg []byte, seq uint64) (store.StreamID, error) {
	switch string(arg) {
	case "-":
		return store.StreamID{}, nil
	case "+":
		return store.MaxStreamID, nil
	}
	return parseID(arg, seq)
}

// parseIDBound reads one end of a range, and returns the last ID inside it.
func parseIDBound(arg []byte, at end) (store.StreamID, error) {
	seq := either[uint64](at == tail, math.MaxUint64, 0)
	if len(arg) < 2 || arg[0] != '(' {
		return parseIDOrExtreme(arg, seq)
	}
	id, err := parseID(arg[1:], seq)
	if err != nil {
		return id, err
	}
	id, ok := either(at == tail, store.StreamID.Previous, store.StreamID.Next)(id)
	if !ok {
		return id, errorf("invalid %s ID for the interval", either(at == tail, "end", "start"))
	}
	return id, nil
}

func parseIDRange(low, high []byte) (first, last store.StreamID, err error) {
	if first, err = parseIDBound(low, head); err == nil {
		last, err = parseIDBound(high, tail)
	}
	return first, last, err
}

// idText is valid until the command ends.
func (s *Session) idText(id store.StreamID) []byte {
	var text [48]byte
	return s.keep(id.Append(text[:0]))
}

func (s *Session) replyID(id store.StreamID) {
	var text [48]byte
	s.Bulk(id.Append(text[:0]))
}

func (s *Session) replyEntry(id store.StreamID, fields store.Fields) {
	s.Array(2)
	s.replyID(id)
	s.Array(fields.Len())
	for field := range fields.All() {
		s.Bulk(field)
	}
}

func (s *Session) replyEntries(stream *store.Stream, start, stop int, backwards bool) {
	s.Array(stop - start)
	for id, fields := range stream.Range(start, stop, backwards) {
		s.replyEntry(id, fields)
	}
}
