package relay

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

// standing is how far a client has come. The nodes judge every login.
type standing uint8

const (
	stranger standing = iota
	// locked has not logged in, and the nodes want it to.
	locked
	admitted
	// gone has said goodbye or been sent away, so what it sent behind that is ignored.
	gone
)

const maxNameBytes = 1 << 10

var (
	replyNoAuth = []byte("-NOAUTH Authentication required.\r\n")
	// blankLogin succeeds only while the default user needs no password.
	blankLogin = resp.AppendCommand(nil, "AUTH", "default", "")
)

// admit lets in a client that has not logged in, or returns the error for it.
// The node is asked each time, as a shared link may date from before it had a password.
func (s *session) admit() (refusal []byte) {
	if s.standing == locked {
		return replyNoAuth
	}
	reply := s.become(identity{}, blankLogin)
	switch {
	case !isError(reply):
		return nil
	case bytes.HasPrefix(reply, []byte("-NOAUTH")), bytes.HasPrefix(reply, []byte("-WRONGPASS")):
		s.standing = locked
		return replyNoAuth
	}
	return reply
}

// become takes on an identity if a node accepts raw, the command that asks for
// it. That goes on a link which has the identity already, and so changes nothing there.
func (s *session) become(id identity, raw []byte) (reply []byte) {
	if s.tx.watch != nil && id != s.identity {
		return s.partWith(encodeError("ERR the user, protocol and database cannot change through the proxy while keys are watched"))
	}
	r := s.newRequest(raw, traits{harmless: true})
	r.login = &id
	switch reply = s.call(r); {
	case !isError(reply):
		changed := id != s.identity
		s.identity, s.standing, s.trusted, s.byNode = id, admitted, true, nil
		if changed && s.tracking != nil { // it goes on over other links
			s.untrackLinks()
			s.invalidate(invalidateAll)
		}
	case unjudged(reply):
		return s.partWith(reply)
	}
	return reply
}

// askLogin sends the link's command once for all who wait, unless it is in flight. A login
// must never be behind another request: Valkey leaves a failed one unanswered while it has
// other replies to send, and every later reply would go to the wrong client.
func (l *link) askLogin() {
	if l.asking == 0 && l.queue.size > 0 {
		l.asking, l.quiet = l.queue.size, 0
		l.out.add([]byte(l.login))
		l.out.send()
	}
}

// answerLogins leaves out those who came later, as the password may have changed before they did.
func (l *link) answerLogins(reply []byte) {
	for ; l.asking > 0 && !l.dead; l.asking-- {
		l.answer(l.queue.pop(), reply)
	}
	l.askLogin()
}

// partWith makes reply the session's last. It is for a change that a node might have
// accepted: what the client sent behind it would run as the wrong user, or in the wrong database.
func (s *session) partWith(reply []byte) []byte {
	s.standing, s.leaving = gone, true
	return reply
}

// unjudged reports whether an error means that no node considered the request.
func unjudged(reply []byte) bool {
	return beginsWithAny(string(reply), "-TRYAGAIN ", "-UNCERTAIN ", "-ERR max number of clients")
}

// logIn is become for a change that the link of the subscriptions would have to follow.
func (s *session) logIn(id identity, raw []byte) (reply []byte) {
	switch {
	case len(id.user)+len(id.password) > strangerBytes:
		return encodeError("WRONGPASS invalid username-password pair or user is disabled.")
	case id == s.identity:
	case s.subscriptions.total > 0:
		return s.partWith(encodeError("ERR the user and protocol cannot change through the proxy while subscribed"))
	default:
		s.subscriptions.end()
	}
	return s.become(id, raw)
}

func (s *session) auth(cmd resp.Command) {
	id := s.identity
	switch args := resp.Strings(cmd.Args[1:]); len(args) {
	case 1:
		id.user, id.password = "default", args[0]
	case 2:
		id.user, id.password = userNamed(args[0]), args[1]
	default:
		s.replyError("ERR syntax error")
		return
	}
	s.reply(s.logIn(id, cmd.Raw))
}

// userNamed keeps an empty name from meaning no login. No user can have a space in its name.
func userNamed(name string) string { return cmp.Or(name, " ") }

func (s *session) hello(args [][]byte) {
	id, name, loggingIn := s.identity, s.name, false
	if len(args) > 1 {
		version, ok := resp.ParseInt(args[1])
		if !ok {
			s.replyError("ERR Protocol version is not an integer or out of range")
			return
		}
		if id.resp3 = version == 3; version != 2 && version != 3 {
			s.replyError("NOPROTO unsupported protocol version")
			return
		}
	}
	for options := args[min(2, len(args)):]; len(options) > 0; {
		switch {
		case resp.IsWord(options[0], "auth") && len(options) >= 3:
			id.user, id.password, loggingIn, options = userNamed(string(options[1])), string(options[2]), true, options[3:]
		case resp.IsWord(options[0], "setname") && len(options) >= 2 && validName(options[1]):
			name, options = string(options[1]), options[2:]
		default:
			s.replyError(fmt.Sprintf("ERR Syntax error in HELLO option '%.32s'", options[0]))
			return
		}
	}
	if !loggingIn && s.standing != admitted {
		if refusal := s.admit(); refusal != nil {
			s.reply(refusal)
			return
		}
	}
	asked := id
	if !loggingIn {
		asked.user = ""
	}
	reply := s.logIn(id, resp.AppendCommand(nil, asked.greeting()[0]...))
	if !isError(reply) {
		s.name = name
	}
	s.reply(bytes.Replace(reply, []byte("$4\r\nmode\r\n$7\r\ncluster\r\n"), []byte("$4\r\nmode\r\n$10\r\nstandalone\r\n"), 1))
}

func (s *session) selectDB(cmd resp.Command) {
	db, ok := resp.ParseInt(cmd.Args[1])
	if !ok {
		s.replyError("ERR value is not an integer or out of range")
		return
	}
	id := s.identity
	id.db = db
	s.reply(s.become(id, cmd.Raw))
}

func validName(name []byte) bool {
	return len(name) <= maxNameBytes && !bytes.ContainsFunc(name, func(r rune) bool { return r < '!' || r > '~' })
}

// clientName keeps the name in the proxy, for its log: the nodes see only shared links.
func (s *session) clientName(c *catalog.Command, args [][]byte) {
	w := resp.Writer{RESP3: s.identity.resp3}
	switch get := c.Name == "client|getname"; {
	case get && s.name == "":
		w.Null()
	case get:
		w.BulkString(s.name)
	case len(args) != 3 || !validName(args[2]):
		w.Error("ERR Client names cannot contain spaces, newlines or special characters.")
	default:
		s.name = string(args[2])
		w.OK()
	}
	s.reply(w.Buf)
}

func (s *session) reset() {
	s.awaitReplies()
	s.tx.unwatch()
	s.subscriptions.end()
	s.stopTracking()
	s.identity, s.standing, s.name, s.tx, s.byNode = identity{}, stranger, "", transaction{}, nil
	s.reply([]byte("+RESET\r\n"))
}
