package conffile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Option describes one directive of the config struct C.
type Option[C any] struct {
	// Name is the directive in lower case: one word, or two as in "sentinel peer".
	Name string
	// Aliases are older spellings, such as "slaveof".
	Aliases []string
	// YAML is the option's key, or path of keys joined by dots. If empty it is
	// the last word of Name.
	YAML string
	// Args names the arguments, as in "HOST PORT", if the Value's own name for
	// them is too vague. YAML may then give them as a mapping: {host: a, port: 1}.
	Args string
	// Default holds the arguments that apply when the option is absent, as they
	// are written in a file, one line per directive. Empty leaves the zero value.
	Default string
	// Doc is a sentence or two for the reference page.
	Doc string
	// Secret keeps the arguments out of errors and printed configs.
	Secret bool
	// Redact returns a line's arguments with their secret parts replaced by
	// Hidden. It serves options, such as user, that are only partly secret.
	Redact func(args []string) []string
	// Mutable allows a change at run time.
	Mutable bool
	// NoEffect marks a directive that is accepted and does nothing.
	NoEffect bool
	// Extension marks a directive that Redis does not know.
	Extension bool
	// Early options are applied before all others, wherever they stand.
	Early bool
	// Learned marks state that the program keeps in the file. A Rewriter restores
	// it even after an edit by hand.
	Learned bool
	// Value stores and reads the arguments.
	Value Value[C]

	// perKey is set by PerKey. It visits what each member has for this option, in no order.
	perKey func(c *C, visit func(key string, lines [][]string, isDefault bool))
}

// Hidden stands for a secret in printed configs and errors.
const Hidden = "(hidden)"

// Table lists the options of the config struct C. Join tables with slices.Concat.
type Table[C any] []Option[C]

// Lookup finds an option by its name or an alias, in any letter case. It returns
// nil if there is none.
func (t Table[C]) Lookup(name string) *Option[C] {
	name = strings.ToLower(name)
	for i := range t {
		if t[i].Name == name || slices.Contains(t[i].Aliases, name) {
			return &t[i]
		}
	}
	return nil
}

// With returns a copy of the table in which change has edited the named option,
// for a role that needs another default than the shared one.
func (t Table[C]) With(name string, change func(*Option[C])) Table[C] {
	t = slices.Clone(t)
	change(t.Lookup(name))
	return t
}

// Defaults returns the config of an empty file. It panics if a Default does not
// parse, which is a mistake in the table.
func (t Table[C]) Defaults() C {
	var c C
	for i := range t {
		o := &t[i]
		if o.Default == "" || o.perKey != nil {
			continue
		}
		for line := range strings.SplitSeq(o.Default, "\n") {
			args, err := splitLine(line)
			if err == nil {
				err = o.Set(&c, args)
			}
			if err != nil {
				panic(fmt.Sprintf("conffile: default of %s: %v", o.Name, err))
			}
		}
	}
	return c
}

// Set applies one line's arguments, after checking their number.
func (o *Option[C]) Set(c *C, args []string) error {
	if !o.Value.takes(len(args)) {
		return ErrArgCount
	}
	return o.Value.Set(c, args)
}

// Get returns the option's value as CONFIG GET shows it: all arguments of all
// lines, joined by spaces.
func (o *Option[C]) Get(c *C) string {
	return strings.Join(slices.Concat(o.Value.Get(c)...), " ")
}

// Usage names the option's arguments.
func (o *Option[C]) Usage() string {
	if o.Args != "" {
		return o.Args
	}
	return o.Value.Usage
}

// YAMLPath returns the option's keys in YAML, joined by dots. "*" is a member's name.
func (o *Option[C]) YAMLPath() string {
	if o.YAML != "" {
		return o.YAML
	}
	return o.Name[strings.LastIndexByte(o.Name, ' ')+1:]
}

// redacted returns one line's arguments as they may be shown.
func (o *Option[C]) redacted(args []string) []string {
	if o.Redact != nil {
		return o.Redact(slices.Clone(args))
	}
	if !o.Secret {
		return args
	}
	return hideAll(args)
}

func hideAll(args []string) []string {
	shown := make([]string, len(args))
	for i, arg := range args {
		if arg != "" {
			shown[i] = Hidden
		}
	}
	return shown
}

// rebind copies an option's description onto a value of another config struct.
func rebind[Outer, Inner any](o Option[Inner], v Value[Outer]) Option[Outer] {
	return Option[Outer]{
		Name: o.Name, Aliases: o.Aliases, YAML: o.YAML, Args: o.Args, Default: o.Default, Doc: o.Doc,
		Secret: o.Secret, Redact: o.Redact, Mutable: o.Mutable, NoEffect: o.NoEffect,
		Extension: o.Extension, Early: o.Early, Learned: o.Learned, Value: v,
	}
}

// Embed turns the table of a struct into one for a struct that holds it.
func Embed[Outer, Inner any](t Table[Inner], field func(*Outer) *Inner) Table[Outer] {
	out := make(Table[Outer], len(t))
	for i, o := range t {
		in := o.Value
		out[i] = rebind(o, Value[Outer]{
			MinArgs: in.MinArgs, MaxArgs: in.MaxArgs, Usage: in.Usage, Repeated: in.Repeated,
			Set: func(c *Outer, args []string) error { return in.Set(field(c), args) },
			Get: func(c *Outer) [][]string { return in.Get(field(c)) },
		})
		if in.Reset != nil {
			out[i].Value.Reset = func(c *Outer) { in.Reset(field(c)) }
		}
		if o.perKey != nil {
			out[i].perKey = func(c *Outer, visit func(string, [][]string, bool)) { o.perKey(field(c), visit) }
		}
	}
	return out
}

// Members describes a map of named structs, such as a sentinel's groups, to PerKey.
type Members[Outer, Inner any] struct {
	// Prefix is the word before each option's name, and Key the name of the first
	// argument: "sentinel" and "GROUP" give "sentinel quorum GROUP N".
	Prefix, Key string
	// YAML is the key of the mapping that holds the members.
	YAML string
	// Field points to the map. Loading changes it in place.
	Field func(*Outer) *map[string]Inner
	// Missing gives the error for a name that no Early option has introduced.
	Missing func(c *Outer, key string) error
}

// PerKey turns the table of a struct into one for a map of such structs. Each
// directive gains a first argument, which names the member. An Early option
// creates its member, with the defaults of t.
func PerKey[Outer, Inner any](t Table[Inner], m Members[Outer, Inner]) Table[Outer] {
	defaults := t.Defaults()
	out := make(Table[Outer], len(t))
	for i, o := range t {
		defaultLines := o.Value.Get(&defaults)
		each := func(c *Outer, visit func(string, [][]string, bool)) {
			var key string
			var member Inner // declared once, since it escapes
			for key, member = range *m.Field(c) {
				lines := o.Value.Get(&member)
				keyed := make([][]string, len(lines))
				for j, line := range lines {
					keyed[j] = append([]string{key}, line...)
				}
				visit(key, keyed, sameLines(lines, defaultLines))
			}
		}
		v := Value[Outer]{MinArgs: o.Value.MinArgs + 1, MaxArgs: o.Value.MaxArgs, Repeated: o.Value.Repeated}
		if v.MaxArgs != Many {
			v.MaxArgs++
		}
		v.Get = func(c *Outer) (all [][]string) {
			each(c, func(_ string, lines [][]string, _ bool) { all = append(all, lines...) })
			slices.SortStableFunc(all, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
			return all
		}
		v.Set = func(c *Outer, args []string) error {
			members := m.Field(c)
			member, known := (*members)[args[0]]
			if !known {
				if !o.Early {
					return m.Missing(c, args[0])
				}
				member = defaults
			}
			if err := o.Value.Set(&member, args[1:]); err != nil {
				return err
			}
			if *members == nil {
				*members = map[string]Inner{}
			}
			(*members)[args[0]] = member
			return nil
		}

		k := rebind(o, v)
		k.perKey = each
		k.Name = m.Prefix + " " + o.Name
		k.Aliases = nil
		for _, alias := range o.Aliases {
			k.Aliases = append(k.Aliases, m.Prefix+" "+alias)
		}
		k.YAML = m.YAML + ".*." + o.YAMLPath()
		k.Args = m.Key + " " + o.Usage()
		if o.Secret || o.Redact != nil {
			k.Redact = func(args []string) []string {
				if len(args) < 2 { // a lone argument may be the secret
					return hideAll(args)
				}
				return append(args[:1:1], o.redacted(args[1:])...)
			}
		}
		out[i] = k
	}
	return out
}

func sameLines(a, b [][]string) bool {
	return slices.EqualFunc(a, b, slices.Equal)
}

func (t Table[C]) idOf(d directive) settingID {
	if t[d.option].perKey != nil && len(d.args) > 0 {
		return settingID{d.option, true, d.args[0]}
	}
	return settingID{option: d.option}
}

// setting is what a config holds for one option, or for one member under it.
type setting struct {
	id        settingID
	lines     [][]string
	isDefault bool
}

type settingID struct {
	option int // index in the table
	keyed  bool
	key    string
}

// settings lists everything in c: plain options in the table's order, then each
// member's options.
func (t Table[C]) settings(c *C) []setting {
	defaults := t.Defaults()
	var plain []setting
	members, perMember := map[string][]setting{}, 0
	for i := range t {
		if t[i].perKey != nil {
			perMember++
		}
	}
	for i := range t {
		o := &t[i]
		if o.perKey == nil {
			lines := o.Value.Get(c)
			plain = append(plain, setting{settingID{option: i}, lines, sameLines(lines, o.Value.Get(&defaults))})
			continue
		}
		o.perKey(c, func(key string, lines [][]string, isDefault bool) {
			if members[key] == nil {
				members[key] = make([]setting, 0, perMember)
			}
			members[key] = append(members[key], setting{settingID{i, true, key}, lines, isDefault})
		})
	}
	plain = slices.Grow(plain, len(members)*perMember)
	for _, key := range slices.Sorted(maps.Keys(members)) {
		plain = append(plain, members[key]...)
	}
	return plain
}
