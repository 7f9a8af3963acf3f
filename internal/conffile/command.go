package conffile

import (
	"errors"
	"fmt"
	"slices"
)

// ConfigGet answers CONFIG GET: the names and values, alternating, of the options
// whose name or alias satisfies match. As in Redis, secrets are included.
func (t Table[C]) ConfigGet(c *C, match func(name string) bool) []string {
	var pairs []string
	for i := range t {
		o := &t[i]
		if o.fileOnly() {
			continue
		}
		for _, name := range append([]string{o.Name}, o.Aliases...) {
			if match(name) {
				pairs = append(pairs, name, o.Get(c))
			}
		}
	}
	return pairs
}

// fileOnly reports whether the option is a list, such as user or rename-command,
// that the CONFIG command does not show.
func (o *Option[C]) fileOnly() bool {
	return o.perKey != nil || o.Value.Repeated && !o.Mutable
}

// ConfigSet answers CONFIG SET: it applies all of the alternating names and values
// to c, or none. The error is Redis's reply, without "ERR ".
func (t Table[C]) ConfigSet(c *C, pairs ...string) error {
	if len(pairs)%2 != 0 {
		return errors.New("syntax error")
	}
	var options []*Option[C]
	for pair := range slices.Chunk(pairs, 2) {
		o := t.Lookup(pair[0])
		switch {
		case o == nil || o.fileOnly():
			return fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", pair[0])
		case !o.Mutable:
			return SetFailed(pair[0], errors.New("can't set immutable config"))
		case slices.Contains(options, o):
			return SetFailed(pair[0], errors.New("duplicate parameter"))
		}
		options = append(options, o)
	}
	next := *c
	for i, o := range options {
		if err := o.SetText(&next, pairs[2*i+1]); err != nil {
			return SetFailed(pairs[2*i], err)
		}
	}
	*c = next
	return nil
}

// SetFailed words a refusal of CONFIG SET, for a value that parsed but could not
// be put into effect.
func SetFailed(name string, cause error) error {
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %w", name, cause)
}

// SetText replaces the option's value with one in the form that Get returns.
func (o *Option[C]) SetText(c *C, text string) error {
	args := []string{text}
	if o.Value.MaxArgs != 1 && text != "" && !o.Secret {
		var err error
		if args, err = splitLine(text); err != nil {
			return err
		}
	}
	if o.Value.Reset != nil {
		o.Value.Reset(c)
	}
	return o.Set(c, args)
}
