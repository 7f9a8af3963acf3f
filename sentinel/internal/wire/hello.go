package wire

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// HelloChannel is where sentinels find each other, on every node.
const HelloChannel = "__sentinel__:hello"

// Hello is Redis Sentinel's periodic announcement. Addr is the sender's; it is
// empty until a link sends it, since it can differ from link to link.
type Hello struct {
	Addr, ID    string
	Epoch       uint64
	Group       string
	Primary     string
	ConfigEpoch uint64
}

func (h Hello) String() string {
	host, port := SplitAddr(h.Addr)
	primaryHost, primaryPort := SplitAddr(h.Primary)
	return fmt.Sprintf("%s,%d,%s,%d,%s,%s,%d,%d", host, port, h.ID, h.Epoch, h.Group, primaryHost, primaryPort, h.ConfigEpoch)
}

var errBadHello = errors.New("not a sentinel hello")

// ParseHello reads a message of the hello channel.
func ParseHello(payload string) (Hello, error) {
	f := strings.SplitN(payload, ",", 9)
	if len(f) != 8 {
		return Hello{}, errBadHello
	}
	port, err1 := strconv.Atoi(f[1])
	epoch, err2 := strconv.ParseUint(f[3], 10, 64)
	primaryPort, err3 := strconv.Atoi(f[6])
	configEpoch, err4 := strconv.ParseUint(f[7], 10, 64)
	h := Hello{JoinAddr(f[0], port), f[2], epoch, f[4], JoinAddr(f[5], primaryPort), configEpoch}
	if errors.Join(err1, err2, err3, err4) != nil || !ValidAddr(h.Addr) || !ValidAddr(h.Primary) || !IsWord(h.ID) {
		return Hello{}, errBadHello
	}
	return h, nil
}

// HelloReceived is a hello, seen on the node Via, or published to us if that is empty.
type HelloReceived struct {
	Hello Hello
	Via   string
}
