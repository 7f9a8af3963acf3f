package command

import (
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

const readWrite = acl.Read | acl.Write

// Where commands have their keys, and whether they reveal (R) or change (W)
// what those hold, or tell only such metadata (M) as a size.
var (
	noKeys = server.Keys{}

	keyR       = server.Keys{First: 1, Access: acl.Read}
	keyW       = server.Keys{First: 1, Access: acl.Write}
	keyM       = server.Keys{First: 1, Access: acl.Metadata}
	keyRW      = server.Keys{First: 1, Access: readWrite}
	secondKeyR = server.Keys{First: 2, Access: acl.Read}
	secondKeyM = server.Keys{First: 2, Access: acl.Metadata}
	secondKeyW = server.Keys{First: 2, Access: acl.Write}

	twoKeysR        = server.Keys{First: 1, Last: 2, Access: acl.Read}
	keysR           = server.Keys{First: 1, Last: -1, Access: acl.Read}
	keysW           = server.Keys{First: 1, Last: -1, Access: acl.Write}
	keysM           = server.Keys{First: 1, Last: -1, Access: acl.Metadata}
	pairsW          = server.Keys{First: 1, Last: -1, Step: 2, Access: acl.Write}
	keysThenTimeout = server.Keys{First: 1, Last: -2, Access: readWrite}

	keyOfSet      = server.Keys{First: 1, Access: readWrite, Narrow: accessOfSet}
	keyOfBitfield = server.Keys{First: 1, Access: readWrite, Narrow: accessOfBitfield}

	moveKeys    = server.Keys{First: 1, Last: 2, FirstAccess: readWrite, Access: acl.Write}
	copyKeys    = server.Keys{First: 1, Last: 2, FirstAccess: acl.Read, Access: acl.Write}
	storeOneKey = server.Keys{First: 1, Last: 2, FirstAccess: acl.Write, Access: acl.Read}
	storeKeys   = server.Keys{First: 1, Last: -1, FirstAccess: acl.Write, Access: acl.Read}
	keysOfBitop = server.Keys{First: 2, Last: -1, FirstAccess: acl.Write, Access: acl.Read}

	storeCountedKeys = server.Keys{First: 1, FirstAccess: acl.Write, Access: acl.Read, Find: func(args [][]byte) []int {
		return append([]int{1}, findCountedKeys(args, 2)...)
	}}
	keysOfSort  = server.Keys{First: 1, FirstAccess: acl.Read, Access: acl.Write, Find: findSortKeys}
	keysOfXread = server.Keys{Access: acl.Read, Find: findStreamKeys}
)

func accessOfSet(args [][]byte) acl.Access {
	return either(slices.ContainsFunc(args[3:], func(arg []byte) bool { return is(arg, "get") }), readWrite, acl.Write)
}

func accessOfBitfield(args [][]byte) acl.Access {
	for rest := options(args[2:]); rest.more(); rest.next() {
		if rest.with("get", 2) {
			rest.next()
		} else if !rest.with("overflow", 1) {
			return readWrite
		}
	}
	return acl.Read
}

// countedKeys is for keys that follow their number, which is at a position.
func countedKeys(at int, access acl.Access) server.Keys {
	return server.Keys{Access: access, Find: func(args [][]byte) []int { return findCountedKeys(args, at) }}
}

func findCountedKeys(args [][]byte, at int) []int {
	n, _ := resp.ParseInt(args[at])
	return positions(at+1, atMost(max(0, n), len(args)-at-1))
}

func positions(first, n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = first + i
	}
	return all
}

func findSortKeys(args [][]byte) []int {
	found := []int{1}
	for rest := options(args[2:]); rest.more(); rest.next() {
		switch {
		case rest.with("store", 1):
			found = append(found[:1], len(args)-len(rest))
		case rest.with("limit", 2):
			rest.next()
		case rest.with("by", 1), rest.with("get", 1):
		}
	}
	return found
}

func findStreamKeys(args [][]byte) []int {
	for rest := options(args[1:]); rest.more(); rest.next() {
		if rest.with("streams", 1) {
			return positions(len(args)-len(rest), len(rest)/2)
		}
		if rest.with("group", 2) { // a group or consumer may be called "streams"
			rest.next()
		}
	}
	return nil
}
