package relay

import (
	"bytes"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

// A joiner makes one reply of those to the parts of a command.
type joiner struct {
	command *catalog.Command
	parts   int
	// partOf says which part each key went to.
	partOf  []int
	replies [][]byte
}

// add takes the replies in order, and returns nothing until the last.
func (j *joiner) add(reply []byte) []byte {
	if j.replies = append(j.replies, bytes.Clone(reply)); len(j.replies) < j.parts {
		return nil
	}
	if failure := j.failure(); failure != nil {
		return failure
	}
	switch j.command.InCluster {
	case catalog.SplitCount, catalog.AllCount:
		return j.fold(func(a, b int64) int64 { return a + b })
	case catalog.Least:
		return j.fold(func(a, b int64) int64 { return min(a, b) })
	case catalog.SplitValues:
		return array(inKeyOrder(j.lists(), j.partOf))
	case catalog.AllKeys:
		return array(slices.Concat(j.lists()...))
	case catalog.AllTrue:
		return array(conjoin(j.lists()))
	default:
		return j.replies[0]
	}
}

func (j *joiner) fold(combine func(a, b int64) int64) []byte {
	total, _ := resp.ParseInt(frame.Text(j.replies[0]))
	for _, reply := range j.replies[1:] {
		n, _ := resp.ParseInt(frame.Text(reply))
		total = combine(total, n)
	}
	var w resp.Writer
	w.Int(total)
	return w.Buf
}

// failure returns the error for the whole. That of one part would be untrue if another has run.
func (j *joiner) failure() []byte {
	first := slices.IndexFunc(j.replies, isError)
	if first < 0 {
		return nil
	}
	mayHaveRun := func(reply []byte) bool { return !isError(reply) || bytes.HasPrefix(reply, []byte("-UNCERTAIN")) }
	if j.command.Harmless || !slices.ContainsFunc(j.replies, mayHaveRun) {
		return j.replies[first]
	}
	return encodeError(uncertain + "request may have run for some keys or shards only: " + string(frame.Text(j.replies[first])))
}

func (j *joiner) lists() [][][]byte {
	lists := make([][][]byte, len(j.replies))
	for i, reply := range j.replies {
		lists[i] = frame.Items(reply)
	}
	return lists
}

func inKeyOrder(lists [][][]byte, partOf []int) [][]byte {
	values := make([][]byte, len(partOf))
	for i, part := range partOf {
		if len(lists[part]) == 0 {
			values[i] = encodeError("ERR the node gave no value for this key")
			continue
		}
		values[i], lists[part] = lists[part][0], lists[part][1:]
	}
	return values
}

func conjoin(lists [][][]byte) [][]byte {
	all := lists[0]
	for _, list := range lists[1:] {
		for i := range min(len(all), len(list)) {
			if string(list[i]) == ":0\r\n" {
				all[i] = list[i]
			}
		}
	}
	return all
}

func array(items [][]byte) []byte {
	var w resp.Writer
	w.Array(len(items))
	for _, item := range items {
		w.Raw(item)
	}
	return w.Buf
}
