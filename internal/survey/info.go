package survey

import (
	"maps"
	"net"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
)

// Info holds named fields: those of INFO, of CONFIG GET, or of a sentinel's record.
type Info map[string]string

// ParseInfo reads a reply to INFO.
func ParseInfo(text string) Info { return maps.Collect(resp.InfoFields(text)) }

// assignments reads a list of name=value.
func assignments(text, separator string) Info {
	info := Info{}
	for field := range strings.SplitSeq(text, separator) {
		if name, value, ok := strings.Cut(field, "="); ok {
			info[name] = value
		}
	}
	return info
}

func pairs(v resp.Value) Info {
	info := Info{}
	for i := 0; i+1 < len(v.Items); i += 2 {
		info[v.Items[i].Str] = v.Items[i+1].Str
	}
	return info
}

// Int returns a field as a number, or 0.
func (in Info) Int(name string) int64 {
	n, _ := strconv.ParseInt(in[name], 10, 64)
	return n
}

// Has reports whether the field is there.
func (in Info) Has(name string) bool {
	_, ok := in[name]
	return ok
}

// Followers returns, by address, the fields that a node gives for each of its
// direct replicas: state, offset and lag.
func (in Info) Followers() map[string]Info {
	followers := map[string]Info{}
	for i := 0; in.Has("slave" + strconv.Itoa(i)); i++ {
		if line := in["slave"+strconv.Itoa(i)]; !resp.IsSnapshotChannel(line) {
			f := assignments(line, ",")
			followers[net.JoinHostPort(f["ip"], f["port"])] = f
		}
	}
	return followers
}
