package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

const (
	errBadHash ruleError = "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
	errNoSuch  ruleError = "The password you are trying to remove from the user does not exist"
)

// User is an identity. Connections keep the pointer, and see a change of its
// permissions at their next command.
type User struct {
	name        string
	permissions atomic.Pointer[Permissions]
}

// Name returns the user's name.
func (u *User) Name() string { return u.name }

// Permissions returns what the user may do now. It must not be changed.
func (u *User) Permissions() *Permissions { return u.permissions.Load() }

// Permissions is the result of a user's rules.
type Permissions struct {
	// Selectors holds the user's own permissions first, then those in parentheses.
	Selectors []Selector
	// Hashes holds the SHA-256 of each password, in hexadecimal.
	Hashes []string

	enabled, noPassword bool
	payloadFlag         string // kept so that a rewritten config reads the same
	unrestricted        bool
}

// Request is a command, as far as permissions care.
type Request struct {
	Command    string // in lower case, without the subcommand
	Categories Category
	AnyUser    bool // the command itself needs no permission, like AUTH
	Args       [][]byte
	Keys       []Key
	Channels   int  // how many arguments after the name are channels
	Patterns   bool // the channels are patterns
}

// Key locates a key among a Request's arguments.
type Key struct {
	Index  int
	Access Access
}

// Reason says what was denied. A higher one is more specific.
type Reason int

// The reasons.
const (
	Allowed Reason = iota
	DeniedCommand
	DeniedKey
	DeniedAuth
	DeniedChannel
)

func (r Reason) String() string {
	return [...]string{"allowed", "command", "key", "auth", "channel"}[r]
}

// Denial is the verdict on a Request. Index locates the key or channel.
type Denial struct {
	Reason Reason
	Index  int
}

// Unrestricted reports whether every request is allowed, so that none need be built.
func (p *Permissions) Unrestricted() bool { return p.unrestricted }

// Open reports whether the user can be used without a password.
func (p *Permissions) Open() bool { return p.enabled && p.noPassword }

// Check decides on r. Of several selectors' denials it gives the most specific.
func (p *Permissions) Check(r *Request) Denial {
	var verdict Denial
	for i := range p.Selectors {
		d := p.Selectors[i].check(r)
		if d.Reason == Allowed {
			return d
		}
		if d.Reason > verdict.Reason || d.Reason == verdict.Reason && d.Index > verdict.Index {
			verdict = d
		}
	}
	return verdict
}

// AllowsChannel reports whether a subscription may stand.
func (p *Permissions) AllowsChannel(channel string, isPattern bool) bool {
	return slices.ContainsFunc(p.Selectors, func(s Selector) bool { return s.allowsChannel(channel, isPattern) })
}

// Flags returns the rules that are neither passwords nor permissions.
func (p *Permissions) Flags() []string {
	flags := []string{"off"}
	if p.enabled {
		flags[0] = "on"
	}
	if p.noPassword {
		flags = append(flags, "nopass")
	}
	if p.payloadFlag != "" {
		flags = append(flags, p.payloadFlag)
	}
	return flags
}

// Rules returns rules that rebuild p. Passwords appear only as hashes.
func (p *Permissions) Rules() []string {
	rules := p.Flags()
	for _, hash := range p.Hashes {
		rules = append(rules, "#"+hash)
	}
	rules = append(rules, p.Selectors[0].rules()...)
	for _, s := range p.Selectors[1:] {
		words := s.rules()
		words[0] = "(" + words[0]
		words[len(words)-1] += ")"
		rules = append(rules, words...)
	}
	return rules
}

func (p *Permissions) accepts(password string) bool {
	given, matches := []byte(hashOf(password)), 0
	for _, hash := range p.Hashes {
		matches |= subtle.ConstantTimeCompare([]byte(hash), given)
	}
	return p.enabled && (p.noPassword || matches == 1)
}

func hashOf(password string) string {
	sum := sha256.Sum256([]byte(password))
	return hex.EncodeToString(sum[:])
}

// Catalog reports whether a rule may name a command. firstArg is what follows
// the bar in "+client|id", if anything; allow is the rule's sign.
type Catalog func(command, firstArg string, allow bool) bool

// parser applies rules. A nil catalog accepts every command.
type parser struct {
	catalog     Catalog
	allChannels bool // what a new selector starts with
}

func (ps parser) blank() *Permissions {
	return &Permissions{Selectors: []Selector{{allChannels: ps.allChannels}}}
}

// apply returns a copy of base with the rules applied.
func (ps parser) apply(base *Permissions, rules []string) (*Permissions, error) {
	p := *base
	p.Hashes, p.Selectors = slices.Clone(p.Hashes), slices.Clone(p.Selectors)
	p.Selectors[0] = p.Selectors[0].clone()
	for i := 0; i < len(rules); i++ {
		rule := rules[i]
		for opening := rule; strings.HasPrefix(rule, "(") && !strings.HasSuffix(rule, ")"); rule += " " + rules[i] {
			if i++; i == len(rules) {
				return nil, ruleError(fmt.Sprintf("Unmatched parenthesis in acl selector starting at '%s'.", opening))
			}
		}
		if err := ps.applyRule(&p, rule); err != nil {
			return nil, &RuleError{Rule: rule, Cause: err}
		}
	}
	p.unrestricted = p.Selectors[0].unrestricted()
	return &p, nil
}

// RuleError reports a rule that cannot be applied.
type RuleError struct {
	Rule  string // may hold a password
	Cause error
}

func (e *RuleError) Error() string {
	return fmt.Sprintf("rule %q: %v", Redact(e.Rule, "(hidden)"), e.Cause)
}

// Redact hides a password or a hash, and a word that is no rule at all, since
// that is most often a password without its ">".
func Redact(rule, hidden string) string {
	word := strings.Trim(rule, "()")
	switch {
	case word == "" || strings.ContainsAny(word[:1], "+-~%&"):
		return rule
	case strings.ContainsAny(word[:1], "><#!"):
		return word[:1] + hidden
	case parser{}.applyRule(parser{}.blank(), word) != nil:
		return hidden
	}
	return rule
}

func (ps parser) applyRule(p *Permissions, rule string) error {
	switch word := strings.ToLower(rule); word {
	case "":
	case "on", "off":
		p.enabled = word == "on"
	case "nopass", "resetpass":
		p.noPassword, p.Hashes = word == "nopass", nil
	case "sanitize-payload", "skip-sanitize-payload":
		p.payloadFlag = word
	case "clearselectors":
		p.Selectors = p.Selectors[:1]
	case "reset":
		*p = *ps.blank()
		p.payloadFlag = "sanitize-payload"
	default:
		switch rule[0] {
		case '>', '<':
			return p.setHash(hashOf(rule[1:]), rule[0] == '>')
		case '#', '!':
			return p.setHash(rule[1:], rule[0] == '#')
		case '(':
			return ps.addSelector(p, strings.Split(rule[1:len(rule)-1], " "))
		}
		return p.Selectors[0].apply(rule, ps.catalog)
	}
	return nil
}

func (ps parser) addSelector(p *Permissions, rules []string) error {
	s := Selector{allChannels: ps.allChannels}
	for _, rule := range rules {
		if rule == "" {
			continue
		}
		// It would close the selector when the rules are read back.
		if strings.HasSuffix(rule, ")") {
			return errSyntax
		}
		if err := s.apply(rule, ps.catalog); err != nil {
			return err
		}
	}
	p.Selectors = append(p.Selectors, s)
	return nil
}

func (p *Permissions) setHash(hash string, present bool) error {
	if len(hash) != 2*sha256.Size || strings.Trim(hash, "0123456789abcdef") != "" {
		return errBadHash
	}
	i := slices.Index(p.Hashes, hash)
	switch {
	case present && i < 0:
		p.Hashes, p.noPassword = append(p.Hashes, hash), false
	case !present && i < 0:
		return errNoSuch
	case !present:
		p.Hashes = slices.Delete(p.Hashes, i, i+1)
	}
	return nil
}
