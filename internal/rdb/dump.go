package rdb

import (
	"encoding/binary"
	"errors"
)

// ErrDumpChecksum is Redis's refusal of a payload that is too new or damaged.
var ErrDumpChecksum = errors.New("DUMP payload version or checksum are wrong")

// BeginDump starts a DUMP payload, reusing the storage of b. Append the value
// as [AppendKey] describes, then call [EndDump].
func BeginDump(b []byte, kind Kind) []byte { return append(b[:0], byte(kind)) }

// EndDump completes a payload.
func EndDump(b []byte) []byte {
	b = binary.LittleEndian.AppendUint16(b, versionFor(Kind(b[0]) == KindStream))
	return binary.LittleEndian.AppendUint64(b, checksum(0, b))
}

// ParseDump decodes a payload. The value does not point into it. The error is
// [ErrDumpChecksum] or an [*Error].
func ParseDump(payload []byte) (*Value, error) {
	crcAt := len(payload) - 8
	versionAt := crcAt - 2
	if versionAt < 0 ||
		binary.LittleEndian.Uint16(payload[versionAt:]) > newestVersion ||
		binary.LittleEndian.Uint64(payload[crcAt:]) != checksum(0, payload[:crcAt]) {
		return nil, ErrDumpChecksum
	}
	s, v := source{window: payload[:versionAt]}, &Value{}
	s.value(s.byte(), v)
	if s.pos < versionAt {
		s.failf("%d bytes follow the value", versionAt-s.pos)
	}
	if v.emptyCollection() {
		s.failf("the %s is empty", v.Kind)
	}
	if !s.ok() {
		return nil, s.err
	}
	return v, nil
}
