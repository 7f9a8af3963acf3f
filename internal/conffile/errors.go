package conffile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Position says where a directive stands. Line is 0 on the command line.
type Position struct {
	File string
	Line int
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Error is a fault in a config, with its place. It never holds a secret.
type Error struct {
	Position
	Err error
}

func (e *Error) Error() string { return e.Position.String() + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// ErrUnknownDirective is wrapped by the error for a name that is not in the table.
var ErrUnknownDirective = errors.New("unknown directive")

// Nearest returns the candidate most like name, and whether name is close enough
// to be a misspelling of it. There must be at least one candidate.
func Nearest(name string, candidates []string) (best string, near bool) {
	const longest = 80 // bounds the quadratic comparison
	name = strings.ToLower(name[:min(len(name), longest)])
	bestDistance := -1
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(name, strings.ToLower(candidate[:min(len(candidate), longest)]))
		if len(name) >= 4 && strings.Contains(candidate, name) {
			distance = min(distance, 2) // a part of the name was left out
		}
		if bestDistance < 0 || distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	return best, bestDistance <= max(2, len(best)/4)
}

// unknownDirective explains a name that is none of the valid ones. A word that
// stands alone on its line, or does not look like a directive, may be a password
// that an editor wrapped, so it is shown only if it is nearly a valid name.
func unknownDirective(name string, hasArgs bool, valid []string) error {
	if before, _, found := strings.Cut(strings.ReplaceAll(name, ":", "="), "="); found {
		if before = strings.ToLower(before); slices.Contains(valid, before) {
			return fmt.Errorf("%w: put only a space between %q and its value (a YAML file's name must end in .yaml or .yml)",
				ErrUnknownDirective, before)
		}
	}
	best, near := Nearest(name, valid)
	looksLikeName := len(name) <= 64 && strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz-_ ") == ""
	switch {
	case near && len(name) <= len(best)+3:
		return fmt.Errorf("%w %q: did you mean %q?", ErrUnknownDirective, name, best)
	case hasArgs && looksLikeName:
		return fmt.Errorf("%w %q: the nearest valid one is %q", ErrUnknownDirective, name, best)
	}
	return fmt.Errorf("%w (not shown, in case it holds a secret): the nearest valid one is %q", ErrUnknownDirective, best)
}

// explain turns a setter's refusal into a message that holds no secret.
func (o *Option[C]) explain(args []string, err error) error {
	if errors.Is(err, ErrArgCount) {
		hint := ""
		if slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "#") }) {
			hint = " (a comment needs a line of its own)"
		} else if o.Value.MaxArgs != Many && len(args) > o.Value.MaxArgs {
			hint = " (put a value with spaces in quotes)"
		}
		return fmt.Errorf("%w: write \"%s %s\"%s", ErrArgCount, o.Name, o.Usage(), hint)
	}
	shown, cause := o.redacted(args), err.Error()
	for _, arg := range args {
		if !slices.Contains(shown, arg) {
			cause = strings.NewReplacer("'"+arg+"'", Hidden, `"`+arg+`"`, Hidden).Replace(cause)
			if len(arg) > 3 { // anything shorter would match inside ordinary words
				cause = strings.ReplaceAll(cause, arg, Hidden)
			}
		}
	}
	const longest = 200
	line := FormatLine(o.Name, shown...)
	if len(line) > longest {
		line = strings.ToValidUTF8(line[:longest], "") + "..."
	}
	return fmt.Errorf("%s: %s", line, cause)
}
