package relay

import (
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

// A refusal is the proof that a request had no effect.
type refusal struct {
	kind  string // a label of the metrics
	cause string
	// target is the node to try next, and asking means that it is only importing the slot.
	target string
	asking bool
	// byReplica means that the node has been demoted.
	byReplica bool
	// final means that the node is closing the connection, so another attempt on it would be lost.
	final bool
}

// The kinds of refusal.
const (
	kindRefused    = "refused"
	kindRedirected = "redirected"
	kindUnsent     = "unsent"
	kindLostRead   = "lost_read"
)

const (
	replicaRefusal = "READONLY You can't write against a read only replica"
	abortedBecause = "EXECABORT Transaction discarded because of: "
)

// scriptWrapper is what Redis 6.2 puts before an error of redis.call, or returns from redis.pcall.
var scriptWrapper = regexp.MustCompile(`^(ERR Error running script \(call to f_[0-9a-f]+\): @user_script:\d+: )?@user_script: \d+: -`)

// refusals holds, by code, how the errors begin with which a node declines a
// request before running it. A script may return any code, so only these words count from one.
var refusals = map[string][]string{
	"READONLY":    {replicaRefusal, "READONLY Can not run script", "READONLY This primary"},
	"MASTERDOWN":  {"MASTERDOWN Link with MASTER", "MASTERDOWN This primary"},
	"LOADING":     {"LOADING Redis is loading", "LOADING Valkey is loading"},
	"NOREPLICAS":  {"NOREPLICAS Not enough good replicas", "NOREPLICAS A majority"},
	"CLUSTERDOWN": {"CLUSTERDOWN The cluster is down", "CLUSTERDOWN Hash slot not served", "CLUSTERDOWN The shard of hash slot"},
	"TRYAGAIN":    {"TRYAGAIN Multiple keys request", "TRYAGAIN Keys of this hash slot are still arriving"},
}

// refusalIn reports whether an error reply proves that r did not run, and may run later or elsewhere.
func (p *Proxy) refusalIn(r *request, reply []byte, from string) (refusal, bool) {
	if r.unguarded {
		return refusal{}, false
	}
	if r.trouble != nil { // EXEC only says that there was an earlier error
		reply = r.trouble
	}
	text := string(frame.Text(reply))
	if r.transaction {
		text = strings.TrimPrefix(text, abortedBecause)
	}
	if r.script {
		text = unwrapReadOnly(text)
	}
	code, rest, _ := strings.Cut(text, " ")
	why := refusal{kind: kindRefused, cause: from + ": " + text, byReplica: strings.HasPrefix(text, replicaRefusal)}
	switch code {
	case "MOVED", "ASK":
		slot, target, ok := parseRedirection(rest)
		if !p.sharded || !ok || r.script && slot != r.slot {
			return why, false
		}
		why.kind, why.target, why.asking = kindRedirected, target, code == "ASK"
		if host, _, _ := net.SplitHostPort(from); strings.HasPrefix(why.target, ":") && strings.Count(why.target, ":") == 1 {
			why.target = host + why.target // the node does not know its peer's host
		}
		return why, true
	case "UNBLOCKED": // not by CLIENT UNBLOCK, nor because a stream was deleted
		why.final = true
		return why, r.blocking && strings.Contains(rest, "instance state changed")
	case "ERR":
		return why, r.via != nil && strings.HasPrefix(rest, "WAIT cannot be used with replica")
	case "CLUSTERDOWN", "TRYAGAIN":
		if !p.sharded {
			return why, false
		}
	}
	openings, known := refusals[code]
	return why, known && (!r.script || beginsWithAny(text, openings...))
}

// unwrapReadOnly gives Redis 6.2's refusal of a script's write as later versions word it.
// The role cannot change while a script runs, so that write was its first.
func unwrapReadOnly(text string) string {
	if inner := text[len(scriptWrapper.FindString(text)):]; strings.HasPrefix(inner, replicaRefusal) {
		return inner
	}
	return text
}

// parseRedirection reads what follows MOVED or ASK. An IPv6 host has no brackets there.
func parseRedirection(text string) (slot int, target string, ok bool) {
	number, target, _ := strings.Cut(text, " ")
	colon := strings.LastIndexByte(target, ':')
	n, badSlot := strconv.ParseUint(number, 10, 16)
	_, badPort := strconv.ParseUint(target[colon+1:], 10, 16)
	return int(n), target, badSlot == nil && n < slots.Count && colon >= 0 && badPort == nil && !strings.Contains(target, " ")
}

func beginsWithAny(text string, openings ...string) bool {
	return slices.ContainsFunc(openings, func(o string) bool { return strings.HasPrefix(text, o) })
}

// explainAbort puts into the reply to EXEC the error that the client, to whom
// the proxy said QUEUED, has not seen.
func explainAbort(r *request, reply []byte) []byte {
	switch {
	case r.unguarded && r.trial:
		return r.trouble
	case r.unguarded:
		return encodeError(uncertain + "node refused MULTI, so the commands may have run one by one: " + string(frame.Text(r.trouble)))
	case r.trouble != nil:
		return encodeError(abortedBecause + string(frame.Text(r.trouble)))
	}
	return reply
}
