package store

import "encoding/binary"

// A record is a block that holds a key and a value, after their two lengths.
// A blob is a block that holds one string, after its length.
const (
	recordHeader = 8
	blobHeader   = 4
)

// newRecord leaves the value for the caller to fill.
func (a *arena) newRecord(key []byte, valueLen int) (ref, []byte) {
	block := a.alloc(recordHeader + len(key) + valueLen)
	b := a.bytes(block)
	binary.LittleEndian.PutUint32(b, uint32(len(key)))
	binary.LittleEndian.PutUint32(b[4:], uint32(valueLen))
	start := recordHeader + copy(b[recordHeader:], key)
	return block, b[start : start+valueLen : start+valueLen]
}

func (a *arena) record(block ref) (key, value []byte) {
	b := a.bytes(block)
	keyEnd := recordHeader + int(binary.LittleEndian.Uint32(b))
	valueEnd := keyEnd + int(binary.LittleEndian.Uint32(b[4:]))
	return b[recordHeader:keyEnd:keyEnd], b[keyEnd:valueEnd:valueEnd]
}

// resizeRecord changes the value's length and keeps its first keep bytes.
func (a *arena) resizeRecord(block ref, valueLen, keep int) (ref, []byte) {
	start := recordHeader + int(binary.LittleEndian.Uint32(a.bytes(block)))
	block = a.resize(block, start+valueLen, start+keep)
	b := a.bytes(block)
	binary.LittleEndian.PutUint32(b[4:], uint32(valueLen))
	return block, b[start : start+valueLen : start+valueLen]
}

// allocBlob leaves the contents for the caller to fill.
func (a *arena) allocBlob(size int) (ref, []byte) {
	block := a.alloc(blobHeader + size)
	b := a.bytes(block)
	binary.LittleEndian.PutUint32(b, uint32(size))
	return block, b[blobHeader : blobHeader+size : blobHeader+size]
}

func (a *arena) newBlob(data []byte) ref {
	block, contents := a.allocBlob(len(data))
	copy(contents, data)
	return block
}

func (a *arena) blob(block ref) []byte {
	b := a.bytes(block)
	end := blobHeader + int(binary.LittleEndian.Uint32(b))
	return b[blobHeader:end:end]
}
