package acl

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
)

// ruleError is the reason for refusing a rule, in the words that clients of
// ACL SETUSER expect.
type ruleError string

func (e ruleError) Error() string { return string(e) }

const (
	errSyntax         ruleError = "Syntax error"
	errUnknownCommand ruleError = "Unknown command or category name in ACL"
	errNestedFirstArg ruleError = "Allowing first-arg of a subcommand is not supported"
	errKeyAfterAll    ruleError = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. " +
		"Try 'resetkeys' to start with an empty list of patterns"
	errChannelAfterAll ruleError = "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. " +
		"Try 'resetchannels' to start with an empty list of channels"
)

// Selector is one set of permissions. A request must fit wholly within one.
type Selector struct {
	allCommands bool          // the verdict on a command that no rule names
	commands    []commandRule // the last rule that names a command decides
	allKeys     bool
	keys        []keyRule
	allChannels bool
	channels    []string
}

type commandRule struct {
	allow    bool
	category Category // or else a name:
	name     string
	firstArg string // a subcommand, or the first argument of a plain command
}

type keyRule struct {
	pattern string
	access  Access
}

func (s Selector) clone() Selector {
	s.commands, s.keys, s.channels = slices.Clone(s.commands), slices.Clone(s.keys), slices.Clone(s.channels)
	return s
}

func (s *Selector) apply(rule string, catalog Catalog) error {
	switch strings.ToLower(rule) {
	case "allkeys", "~*":
		s.allKeys, s.keys = true, nil
	case "resetkeys":
		s.allKeys, s.keys = false, nil
	case "allchannels", "&*":
		s.allChannels, s.channels = true, nil
	case "resetchannels":
		s.allChannels, s.channels = false, nil
	case "allcommands", "+@all":
		s.allCommands, s.commands = true, nil
	case "nocommands", "-@all":
		s.allCommands, s.commands = false, nil
	default:
		switch rule[0] {
		case '~', '%':
			return s.addKeyRule(rule)
		case '&':
			return s.addChannel(rule[1:])
		case '+', '-':
			return s.addCommandRule(rule[0] == '+', strings.ToLower(rule[1:]), catalog)
		}
		return errSyntax
	}
	return nil
}

func (s *Selector) addKeyRule(rule string) error {
	if s.allKeys {
		return errKeyAfterAll
	}
	prefix, pattern, found := strings.Cut(rule, "~")
	access := map[string]Access{"": Read | Write, "%RW": Read | Write, "%WR": Read | Write, "%R": Read, "%W": Write}[strings.ToUpper(prefix)]
	if !found || access == 0 || hasSpace(pattern) {
		return errSyntax
	}
	i := slices.IndexFunc(s.keys, func(k keyRule) bool { return k.pattern == pattern })
	if i < 0 {
		i, s.keys = len(s.keys), append(s.keys, keyRule{pattern: pattern})
	}
	if s.keys[i].access |= access; s.keys[i] == (keyRule{"*", Read | Write}) {
		s.allKeys, s.keys = true, nil
	}
	return nil
}

func (s *Selector) addChannel(pattern string) error {
	switch {
	case s.allChannels:
		return errChannelAfterAll
	case hasSpace(pattern):
		return errSyntax
	case !slices.Contains(s.channels, pattern):
		s.channels = append(s.channels, pattern)
	}
	return nil
}

func (s *Selector) addCommandRule(allow bool, target string, catalog Catalog) error {
	rule, err := parseCommandRule(target)
	if err != nil {
		return err
	}
	rule.allow = allow
	if rule.category == 0 && catalog != nil && !catalog(rule.name, rule.firstArg, allow) {
		return errUnknownCommand
	}
	s.commands = append(slices.DeleteFunc(s.commands, func(old commandRule) bool {
		return old.category == rule.category && old.name == rule.name && (rule.firstArg == "" || old.firstArg == rule.firstArg)
	}), rule)
	return nil
}

func parseCommandRule(target string) (commandRule, error) {
	if name, ok := strings.CutPrefix(target, "@"); ok {
		if category, ok := ParseCategory(name); ok {
			return commandRule{category: category}, nil
		}
		return commandRule{}, errUnknownCommand
	}
	name, firstArg, hasArg := strings.Cut(target, "|")
	switch {
	case name == "", hasSpace(target):
		return commandRule{}, errUnknownCommand
	case hasArg && firstArg == "":
		return commandRule{}, errSyntax
	case strings.Contains(firstArg, "|"):
		return commandRule{}, errNestedFirstArg
	}
	return commandRule{name: name, firstArg: firstArg}, nil
}

func hasSpace(s string) bool { return strings.ContainsAny(s, " \t\n\v\f\r\x00") }

func (s *Selector) unrestricted() bool {
	return s.allCommands && len(s.commands) == 0 && s.allKeys && s.allChannels
}

func (s *Selector) check(r *Request) Denial {
	if !r.AnyUser && !s.allowsCommand(r) {
		return Denial{Reason: DeniedCommand}
	}
	for _, key := range r.Keys {
		if !s.allowsKey(r.Args[key.Index], key.Access) {
			return Denial{Reason: DeniedKey, Index: key.Index}
		}
	}
	for i := 1; i <= r.Channels; i++ {
		if !s.allowsChannel(string(r.Args[i]), r.Patterns) {
			return Denial{Reason: DeniedChannel, Index: i}
		}
	}
	return Denial{}
}

func (s *Selector) allowsCommand(r *Request) bool {
	for _, rule := range slices.Backward(s.commands) {
		named := rule.name == r.Command && (rule.firstArg == "" || len(r.Args) > 1 && resp.IsWord(r.Args[1], rule.firstArg))
		if named || rule.category&r.Categories != 0 {
			return rule.allow
		}
	}
	return s.allCommands
}

func (s *Selector) allowsKey(key []byte, access Access) bool {
	access &^= Metadata
	return s.allKeys || slices.ContainsFunc(s.keys, func(k keyRule) bool {
		return k.access&access == access && glob.Match(k.pattern, key)
	})
}

// allowsChannel compares a pattern literally: one glob cannot be shown to
// cover another.
func (s *Selector) allowsChannel(channel string, isPattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(allowed string) bool {
		return isPattern && allowed == channel || !isPattern && glob.Match(allowed, channel)
	})
}

// Commands returns the rules about commands.
func (s *Selector) Commands() []string {
	sign := map[bool]string{true: "+", false: "-"}
	rules := []string{sign[s.allCommands] + "@all"}
	for _, rule := range s.commands {
		target := rule.name
		if rule.category != 0 {
			target = "@" + rule.category.Names()[0]
		} else if rule.firstArg != "" {
			target += "|" + rule.firstArg
		}
		rules = append(rules, sign[rule.allow]+target)
	}
	return rules
}

// Keys returns the rules about keys.
func (s *Selector) Keys() []string {
	if s.allKeys {
		return []string{"~*"}
	}
	var rules []string
	for _, k := range s.keys {
		rules = append(rules, map[Access]string{Read: "%R", Write: "%W"}[k.access]+"~"+k.pattern)
	}
	return rules
}

// Channels returns the rules about channels.
func (s *Selector) Channels() []string {
	if s.allChannels {
		return []string{"&*"}
	}
	var rules []string
	for _, channel := range s.channels {
		rules = append(rules, "&"+channel)
	}
	return rules
}

func (s *Selector) rules() []string {
	rules := s.Keys()
	if !s.allChannels {
		rules = append(rules, "resetchannels")
	}
	return slices.Concat(rules, s.Channels(), s.Commands())
}
