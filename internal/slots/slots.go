// Package slots holds what nodes, sentinels and the proxy must agree on about
// a cluster: which slot a key is in, and how a node describes the shards.
package slots

import "bytes"

// Count is the number of hash slots.
const Count = 16384

// crcTable is for CRC-16/XMODEM, a byte at a time.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for b := range table {
		crc := uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ polynomial*(crc>>15)
		}
		table[b] = crc
	}
	return table
}()

// Of returns the slot of a key. If the key has a hash tag, which is the text
// between its first "{" and the next "}" when there is any, only the tag counts.
func Of(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], '}'); length > 0 {
			key = key[open+1:][:length]
		}
	}
	var crc uint16
	for _, b := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return int(crc % Count)
}
