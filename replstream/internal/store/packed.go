package store

// A collection stays packed while it is within these limits.
const (
	maxPackedPairs = 128
	maxPackedBytes = 64
)

// packed is a small collection in a key's payload: one byte that counts the
// pairs, then for each pair its two lengths, a byte each, and its two strings.
// The pairs are fields and values, members and scores, or members and nothing.
type packed []byte

const firstPair = 1

func (e *Entry) packed() packed { return e.payload() }

func (p packed) count() int {
	if len(p) == 0 {
		return 0
	}
	return int(p[0])
}

// pair reads the pair at an offset, and returns the offset of the next.
func (p packed) pair(at int) (key, value []byte, next int) {
	keyEnd := at + 2 + int(p[at])
	next = keyEnd + int(p[at+1])
	return p[at+2 : keyEnd : keyEnd], p[keyEnd:next:next], next
}

// find returns where the pair with the given key starts and ends. For a
// missing key, both are where a pair would be appended.
func (p packed) find(key []byte) (start, end int, value []byte) {
	for start = firstPair; start < len(p); start = end {
		var found []byte
		if found, value, end = p.pair(start); string(found) == string(key) {
			return start, end, value
		}
	}
	return start, start, nil
}

// offset returns where the pair at a position starts.
func (p packed) offset(position int) int {
	at := firstPair
	for range position {
		_, _, at = p.pair(at)
	}
	return at
}

// fitsPacked reports whether the entry can stay packed when it holds this pair.
func (e *Entry) fitsPacked(key, value []byte, isNew bool) bool {
	return len(key) <= maxPackedBytes && len(value) <= maxPackedBytes &&
		(!isNew || e.packed().count() < maxPackedPairs)
}

// putPair replaces the pair from start up to end, or inserts one if they are equal.
func (e *Entry) putPair(t Type, start, end int, key, value []byte) {
	size := 2 + len(key) + len(value)
	var gap []byte
	if e.Exists() {
		gap = e.splice(start, end, size)
	} else {
		payload := e.reset(byte(t), firstPair+size)
		payload[0], gap = 0, payload[firstPair:]
	}
	gap[0], gap[1] = byte(len(key)), byte(len(value))
	copy(gap[2+copy(gap[2:], key):], value)
	if start == end {
		e.payload()[0]++
	}
}

// cutPairs removes the given number of pairs, which lie from start up to end.
func (e *Entry) cutPairs(start, end, pairs int) {
	e.splice(start, end, 0)
	e.payload()[0] -= byte(pairs)
}
