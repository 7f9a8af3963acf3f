package relay

import (
	"container/list"
	"crypto/sha1" //nolint:gosec // it is how Redis names a script
	"encoding/hex"
	"slices"
	"strings"
	"sync"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

// A node's cache of scripts is not replicated, and a client takes it to last as
// long as its connection. So the proxy keeps the scripts that pass through it,
// and loads each on a link ahead of the first request there that names it.

// The limits of each shelf.
const shelfScripts, shelfBytes = 4096, 16 << 20

var replyNoScript = encodeError("NOSCRIPT No matching script, so no command of the transaction has run. Load it, and try again.")

type script struct {
	sha, body string
	// serial is new if the script is seen again after a flush.
	serial uint64
	shelf  *shelf
	place  *list.Element
}

// A shelf holds scripts, with the last used in front.
type shelf struct {
	order list.List
	bytes int
}

// scriptStore is shared by the workers, since a client may load a script on one connection and run it on another.
type scriptStore struct {
	mu            sync.Mutex
	bySHA, byBody map[string]*script
	// Scripts that were only ever sent whole are apart, so that a flood of them displaces none that is used by name.
	named, unnamed shelf
	serial         uint64
}

// note takes a command that has ScriptCache.
func (st *scriptStore) note(n *needs, c *catalog.Command, args [][]byte) {
	if len(args) < 2 {
		return
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	switch c.Name {
	case "eval", "eval_ro":
		st.keep(args[1], &st.unnamed)
	case "script|load":
		st.keep(args[len(args)-1], &st.named)
	case "script|flush":
		n.flushesScripts = true
	case "script|exists":
		for _, sha := range args[2:] {
			st.find(n, sha)
		}
	default:
		if !st.find(n, args[1]) {
			n.unknownScripts = append(n.unknownScripts, string(args[1]))
		}
	}
}

func (st *scriptStore) keep(body []byte, on *shelf) {
	if len(body) >= largeBytes { // loading it could close a shared link
		return
	}
	sc := st.byBody[string(body)]
	if sc == nil {
		if st.bySHA == nil {
			st.bySHA, st.byBody = map[string]*script{}, map[string]*script{}
		}
		sum := sha1.Sum(body) //nolint:gosec // as above
		st.serial++
		sc = &script{sha: hex.EncodeToString(sum[:]), body: string(body), serial: st.serial}
		st.bySHA[sc.sha], st.byBody[sc.body] = sc, sc
	}
	st.shelve(sc, on)
}

func (st *scriptStore) find(n *needs, sha []byte) bool {
	sc := st.bySHA[string(sha)]
	if sc == nil {
		sc = st.bySHA[strings.ToLower(string(sha))]
	}
	if sc != nil {
		st.shelve(sc, &st.named)
		n.scripts = append(n.scripts, sc)
	}
	return sc != nil
}

func (st *scriptStore) shelve(sc *script, on *shelf) {
	if sc.shelf == on || sc.shelf == &st.named {
		sc.shelf.order.MoveToFront(sc.place)
		return
	}
	if sc.shelf != nil {
		sc.shelf.remove(sc)
	}
	sc.shelf, sc.place = on, on.order.PushFront(sc)
	for on.bytes += len(sc.body); on.order.Len() > shelfScripts || on.bytes > shelfBytes; {
		oldest, _ := on.order.Back().Value.(*script)
		on.remove(oldest)
		delete(st.bySHA, oldest.sha)
		delete(st.byBody, oldest.body)
	}
}

func (sh *shelf) remove(sc *script) {
	sh.order.Remove(sc.place)
	sh.bytes -= len(sc.body)
}

func (st *scriptStore) flush() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.bySHA, st.byBody, st.named, st.unnamed = nil, nil, shelf{}, shelf{}
}

// load has the node cache a script, under the link's own login.
func (l *link) load(sc *script) {
	if l.loaded[sc.serial] {
		return
	}
	if l.loaded == nil || len(l.loaded) >= shelfScripts {
		l.loaded = map[uint64]bool{}
	}
	l.loaded[sc.serial] = true
	l.ask(func(reply []byte) {
		if isError(reply) && !forbidden(reply) {
			delete(l.loaded, sc.serial)
		}
	}, "SCRIPT", "LOAD", sc.body)
}

// checkScripts keeps a transaction from running in part because a node lacks a
// script that the proxy cannot load. It ties the transaction to the link on
// which the scripts were found, or returns the reply to EXEC.
func (s *session) checkScripts(tx *request) (refusal []byte) {
	raw := resp.AppendCommand(nil, append([]string{"SCRIPT", "EXISTS"}, tx.needs.unknownScripts...)...)
	r := s.newRequest(raw, traits{harmless: true, private: tx.private || len(raw) >= largeBytes})
	r.slot, r.via, r.fallback = tx.slot, tx.via, "*0\r\n"
	switch reply := s.call(r); {
	case forbidden(reply):
	case isError(reply):
		return reply
	case slices.ContainsFunc(frame.Items(reply), func(found []byte) bool { return string(found) == ":0\r\n" }):
		return replyNoScript
	case tx.via == nil:
		tx.via, tx.fallback, tx.alone = s.lastSent, string(replyNoScript), true
	}
	return nil
}
