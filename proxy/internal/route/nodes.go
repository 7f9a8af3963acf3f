package route

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
)

// A member is one line of CLUSTER NODES.
type member struct {
	addr    string
	names   []string // as redirections spell it
	primary bool
	failed  bool
	slots   [][2]int // first and last
}

// parseMembers reads the reply to CLUSTER NODES of the node at source.
func parseMembers(text, source string) ([]member, error) {
	const address, flags, firstSlot = 1, 2, 8
	var members []member
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < firstSlot || len(members) == math.MaxInt16 {
			return nil, fmt.Errorf("%s: cannot read its reply to CLUSTER NODES", source)
		}
		has := func(flag string) bool { return slices.Contains(strings.Split(fields[flags], ","), flag) }
		endpoint, rest, _ := strings.Cut(fields[address], "@")
		colon := strings.LastIndexByte(endpoint, ':')
		if colon < 0 || has("noaddr") || has("handshake") || colon == 0 && !has("myself") {
			continue
		}
		host, port := strings.Trim(endpoint[:colon], "[]"), endpoint[colon+1:]
		m := member{addr: net.JoinHostPort(host, port), primary: has("master"), failed: has("fail")}
		if host == "" { // a node that has met no other does not know its own address
			m.addr = source
		}
		m.names = []string{endpoint, m.addr, host + ":" + port}
		if extras := strings.Split(rest, ","); len(extras) > 1 && extras[1] != "" {
			m.names = append(m.names, extras[1]+":"+port)
		}
		for _, word := range fields[firstSlot:] {
			if strings.HasPrefix(word, "[") { // a migration, which redirections will show
				continue
			}
			from, to, _ := strings.Cut(word, "-")
			first, err1 := strconv.Atoi(from)
			last, err2 := strconv.Atoi(cmp.Or(to, from))
			if err1 != nil || err2 != nil || first > last || first < 0 || last >= slots.Count {
				return nil, fmt.Errorf("%s: its reply to CLUSTER NODES has the slots %q", source, word)
			}
			m.slots = append(m.slots, [2]int{first, last})
		}
		members = append(members, m)
	}
	slices.SortStableFunc(members, func(a, b member) int { return strings.Compare(a.addr, b.addr) })
	return members, nil
}

// layOut returns a Map that lacks only its Home and Commands.
func layOut(members []member) *Map {
	m := &Map{Home: None, owners: slices.Repeat([]int16{None}, slots.Count), names: map[string]int{}}
	for _, node := range members {
		if !node.failed {
			m.Alive = append(m.Alive, node.addr)
		}
		// A primary without slots may be importing its first.
		if !node.primary || node.failed && len(node.slots) == 0 {
			continue
		}
		for _, name := range node.names {
			m.names[name] = len(m.Nodes)
		}
		for _, span := range node.slots {
			for slot := span[0]; slot <= span[1]; slot++ {
				m.owners[slot] = int16(len(m.Nodes))
			}
		}
		m.Nodes = append(m.Nodes, node.addr)
	}
	shardOf, unowned := map[int16]int{None: None}, 0
	layout := fnv.New64a()
	for slot, owner := range m.owners {
		if owner == None {
			unowned++
		}
		if slot > 0 && owner == m.owners[slot-1] {
			continue
		}
		if _, seen := shardOf[owner]; !seen {
			shardOf[owner], m.Shards = len(m.Shards), append(m.Shards, slot)
		}
		fmt.Fprintln(layout, slot, shardOf[owner])
	}
	m.Layout = layout.Sum64()
	if unowned > 0 {
		m.Problem = fmt.Sprintf("%d of the %d slots have no primary", unowned, slots.Count)
	}
	return m
}
