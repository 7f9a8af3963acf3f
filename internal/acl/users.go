package acl

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// DefaultName is the user that a connection starts as.
const DefaultName = "default"

const (
	errBadName ruleError = "Usernames can't contain spaces or null characters"
	errNoName  ruleError = "Usernames can't be empty"
)

var defaultRules = []string{"on", "nopass", "~*", "&*", "+@all"}

// Users is a server's set of users. It is safe for concurrent use.
type Users struct {
	defaultUser *User

	mu     sync.RWMutex
	parser parser
	byName map[string]*User
}

// NewUsers returns a set that holds only the default user, who may do anything
// without a password.
func NewUsers(catalog Catalog) *Users {
	us := &Users{parser: parser{catalog: catalog}, byName: map[string]*User{}}
	us.store(DefaultName, openPermissions())
	us.defaultUser = us.byName[DefaultName]
	return us
}

func openPermissions() *Permissions {
	p, _ := parser{}.apply(parser{}.blank(), defaultRules)
	return p
}

// SetAllChannelsByDefault says whether new users and selectors start with every channel.
func (us *Users) SetAllChannelsByDefault(all bool) {
	us.mu.Lock()
	defer us.mu.Unlock()
	us.parser.allChannels = all
}

// Default returns the default user.
func (us *Users) Default() *User { return us.defaultUser }

// Get returns the named user, or nil.
func (us *Users) Get(name string) *User {
	us.mu.RLock()
	defer us.mu.RUnlock()
	return us.byName[name]
}

// All returns the users in the order of their names.
func (us *Users) All() []*User {
	us.mu.RLock()
	defer us.mu.RUnlock()
	return slices.SortedFunc(maps.Values(us.byName), func(a, b *User) int { return strings.Compare(a.name, b.name) })
}

// Authenticate returns the user if it is enabled and has that password, or else nil.
func (us *Users) Authenticate(name, password string) *User {
	u, p := us.Get(name), &Permissions{} // an unknown user costs the same hashing
	if u != nil {
		p = u.Permissions()
	}
	if !p.accepts(password) {
		return nil
	}
	return u
}

// Set applies rules to a user, which it creates if need be. It applies all of them or none.
func (us *Users) Set(name string, rules ...string) error {
	if hasSpace(name) {
		return errBadName
	}
	if name == "" {
		return errNoName
	}
	us.mu.Lock()
	defer us.mu.Unlock()
	base := us.parser.blank()
	if u := us.byName[name]; u != nil {
		base = u.Permissions()
	}
	p, err := us.parser.apply(base, rules)
	if err == nil {
		us.store(name, p)
	}
	return err
}

// SetDefaultPassword is requirepass: it makes password the default user's only
// one, or lets anyone in if it is empty.
func (us *Users) SetDefaultPassword(password string) {
	rule := ">" + password
	if password == "" {
		rule = "nopass"
	}
	_ = us.Set(DefaultName, "resetpass", rule) // these rules cannot fail
}

// Delete removes a user other than the default one, and reports whether it existed.
func (us *Users) Delete(name string) bool {
	us.mu.Lock()
	defer us.mu.Unlock()
	return us.remove(name)
}

func (us *Users) remove(name string) bool {
	u := us.byName[name]
	if u == nil || name == DefaultName {
		return false
	}
	// Its connections lose everything at once, before anyone has closed them.
	u.permissions.Store(parser{}.blank())
	delete(us.byName, name)
	return true
}

func (us *Users) store(name string, p *Permissions) {
	if us.byName[name] == nil {
		us.byName[name] = &User{name: name}
	}
	us.byName[name].permissions.Store(p)
}

// Definition is a user's name followed by its rules, as in a `user` directive.
type Definition []string

// Check reports the first fault in d. It does not look up commands.
func (d Definition) Check() error {
	_, err := d.parse(parser{})
	return err
}

func (d Definition) parse(ps parser) (*Permissions, error) {
	if len(d) == 0 || d[0] == "" || hasSpace(d[0]) {
		return nil, errors.New("a user needs a name without spaces")
	}
	p, err := ps.apply(ps.blank(), d[1:])
	if err != nil {
		return nil, fmt.Errorf("user %q: %w", d[0], err)
	}
	return p, nil
}

// Definitions returns what rebuilds every user.
func (us *Users) Definitions() []Definition {
	var definitions []Definition
	for _, u := range us.All() {
		definitions = append(definitions, append(Definition{u.name}, u.Permissions().Rules()...))
	}
	return definitions
}

// Replace makes the definitions the whole set, or changes nothing if one is
// bad. A default user that they leave out stays as it is, so that loading a
// file never removes requirepass. Rules about commands that this server lacks
// are kept, since files are shared with Redis; it returns those commands.
func (us *Users) Replace(definitions []Definition) (unknownCommands []string, err error) {
	us.mu.Lock()
	defer us.mu.Unlock()
	lenient := us.parser
	lenient.catalog = func(command, firstArg string, allow bool) bool {
		if !us.parser.catalog(command, firstArg, allow) {
			unknownCommands = append(unknownCommands, strings.TrimSuffix(command+"|"+firstArg, "|"))
		}
		return true
	}
	parsed := map[string]*Permissions{}
	for _, d := range definitions {
		p, err := d.parse(lenient)
		if err != nil {
			return nil, err
		}
		if old := parsed[d[0]]; old != nil && !slices.Equal(old.Rules(), p.Rules()) {
			return nil, fmt.Errorf("user %q is defined twice, with different rules", d[0])
		}
		parsed[d[0]] = p
	}
	for name := range us.byName {
		if parsed[name] == nil {
			us.remove(name)
		}
	}
	for name, p := range parsed {
		us.store(name, p)
	}
	slices.Sort(unknownCommands)
	return slices.Compact(unknownCommands), nil
}
