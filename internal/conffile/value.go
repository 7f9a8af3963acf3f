package conffile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Many as Value.MaxArgs puts no bound on the number of arguments.
const Many = -1

// ErrArgCount reports too few or too many arguments for an option.
var ErrArgCount = errors.New("wrong number of arguments")

// Value stores an option's arguments in a config struct and reads them back. The
// functions of this package build the usual ones, with Redis's error messages.
type Value[C any] struct {
	// MinArgs and MaxArgs bound the number of arguments on one line.
	MinArgs, MaxArgs int
	// Usage names the arguments, as in "yes|no".
	Usage string
	// Repeated means that each line adds to the earlier ones. Otherwise the last
	// line wins.
	Repeated bool
	// Set applies one line, whose length has been checked.
	Set func(c *C, args []string) error
	// Get returns the lines that give the present value, or none if it is unset.
	Get func(c *C) [][]string
	// Reset, if set, runs before the first line of a load and before CONFIG SET,
	// so that a repeated option replaces its default instead of adding to it.
	Reset func(c *C)
}

func (v *Value[C]) takes(n int) bool {
	return n >= v.MinArgs && (v.MaxArgs == Many || n <= v.MaxArgs)
}

// Scalar builds a one-argument value from a parser and its inverse.
func Scalar[C, T any](field func(*C) *T, usage string, parse func(string) (T, error), format func(T) string) Value[C] {
	return Value[C]{
		MinArgs: 1, MaxArgs: 1, Usage: usage,
		Set: func(c *C, args []string) error {
			v, err := parse(args[0])
			if err == nil {
				*field(c) = v
			}
			return err
		},
		Get: func(c *C) [][]string { return [][]string{{format(*field(c))}} },
	}
}

// String holds any text.
func String[C any](field func(*C) *string) Value[C] {
	return Scalar(field, "TEXT", func(s string) (string, error) { return s, nil }, func(s string) string { return s })
}

// Bool holds yes or no.
func Bool[C any](field func(*C) *bool) Value[C] {
	return Scalar(field, boolUsage, ParseBool, FormatBool)
}

const boolUsage = "yes|no"

// ParseBool reads yes or no, in any letter case.
func ParseBool(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "yes":
		return true, nil
	case "no":
		return false, nil
	}
	return false, errors.New("argument must be 'yes' or 'no'")
}

// FormatBool returns yes or no.
func FormatBool(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// Enum holds one of the given lower-case words, read in any letter case.
func Enum[C any, T ~string](field func(*C) *T, words ...T) Value[C] {
	names := make([]string, len(words))
	for i, w := range words {
		names[i] = string(w)
	}
	parse := func(s string) (T, error) {
		if i := slices.Index(names, strings.ToLower(s)); i >= 0 {
			return words[i], nil
		}
		return "", fmt.Errorf("argument(s) must be one of the following: %s", strings.Join(names, ", "))
	}
	return Scalar(field, strings.Join(names, "|"), parse, func(w T) string { return string(w) })
}

type integer interface {
	~int | ~int32 | ~int64 | ~uint16 | ~uint32 | ~uint64
}

// Int holds a decimal number from low to high.
func Int[C any, T integer](field func(*C) *T, low, high int64) Value[C] {
	parse := func(s string) (T, error) {
		n, err := ParseInt(s, low, high)
		return T(n), err
	}
	return Scalar(field, "N", parse, formatInt)
}

// ParseInt reads a decimal number from low to high.
func ParseInt(s string, low, high int64) (int64, error) {
	n, err := strconv.ParseInt(s, 10, 64)
	if err != nil {
		return 0, errors.New("argument couldn't be parsed into an integer")
	}
	return n, checkRange(n, low, high)
}

func formatInt[T integer](n T) string { return strconv.FormatInt(int64(n), 10) }

func checkRange(n, low, high int64) error {
	if n < low || n > high {
		return fmt.Errorf("argument must be between %d and %d inclusive", low, high)
	}
	return nil
}

// Bytes holds a size from low to high, written with or without a unit.
func Bytes[C any, T integer](field func(*C) *T, low, high int64) Value[C] {
	parse := func(s string) (T, error) {
		n, err := ParseBytes(s)
		if err != nil {
			return 0, err
		}
		return T(n), checkRange(n, low, high)
	}
	return Scalar(field, "BYTES", parse, formatInt)
}

var byteUnits = map[string]int64{"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30}

// ParseBytes reads a size with Redis's units: k, m and g are powers of 1,000; kb,
// mb and gb are powers of 1,024.
func ParseBytes(s string) (int64, error) {
	suffix := strings.TrimLeft(s, "0123456789")
	n, err := strconv.ParseInt(s[:len(s)-len(suffix)], 10, 64)
	unit, known := byteUnits[strings.ToLower(suffix)]
	if err != nil || !known || n > math.MaxInt64/unit {
		return 0, errors.New("argument must be a memory value")
	}
	return n * unit, nil
}

// Duration holds a time written as a whole number of units, from low to high. A
// number too large for a time.Duration counts as the largest that fits.
func Duration[C any](field func(*C) *time.Duration, unit time.Duration, low, high int64) Value[C] {
	usage := map[time.Duration]string{time.Second: "SECONDS", time.Millisecond: "MS", time.Microsecond: "MICROSECONDS"}[unit]
	parse := func(s string) (time.Duration, error) {
		n, err := ParseInt(s, low, high)
		return time.Duration(min(n, int64(math.MaxInt64/unit))) * unit, err
	}
	return Scalar(field, usage, parse, func(d time.Duration) string { return formatInt(d / unit) })
}

// Words holds the arguments of one line, as bind does. A lone "" gives no words.
func Words[C any](field func(*C) *[]string) Value[C] {
	return Value[C]{
		MinArgs: 1, MaxArgs: Many, Usage: "WORD...",
		Set: func(c *C, args []string) error {
			*field(c) = nil
			if len(args) > 1 || args[0] != "" {
				*field(c) = slices.Clone(args)
			}
			return nil
		},
		Get: func(c *C) [][]string {
			if len(*field(c)) == 0 {
				return [][]string{{""}}
			}
			return [][]string{*field(c)}
		},
	}
}

// Lines collects the arguments of every line of a repeated option.
func Lines[C any](field func(*C) *[][]string, minArgs, maxArgs int) Value[C] {
	return Value[C]{
		MinArgs: minArgs, MaxArgs: maxArgs, Usage: "WORD...", Repeated: true,
		Set: func(c *C, args []string) error {
			*field(c) = append(slices.Clip(*field(c)), slices.Clone(args))
			return nil
		},
		Get:   func(c *C) [][]string { return *field(c) },
		Reset: func(c *C) { *field(c) = nil },
	}
}

// Check returns v with a test that the arguments must pass before they are stored.
func (v Value[C]) Check(check func(args []string) error) Value[C] {
	set := v.Set
	v.Set = func(c *C, args []string) error {
		if err := check(args); err != nil {
			return err
		}
		return set(c, args)
	}
	return v
}

// Ignored remembers the values of directives without effect, for CONFIG GET.
type Ignored map[string][]string

// NoEffect builds the options that are accepted and do nothing. Each spec is a
// name, with any aliases after "|", and then its default if it has one:
//
//	"hz 10", "lua-time-limit|busy-reply-threshold 5000", "syslog-ident"
//
// A name that ends in "-pass" or "auth" holds a secret.
func NoEffect[C any](field func(*C) *Ignored, specs ...string) Table[C] {
	t := make(Table[C], len(specs))
	for i, spec := range specs {
		spellings, def, _ := strings.Cut(spec, " ")
		names := strings.Split(spellings, "|")
		name, defaultArgs := names[0], strings.Fields(def)
		t[i] = Option[C]{
			Name: name, Aliases: names[1:], NoEffect: true, Mutable: true,
			Secret: strings.HasSuffix(name, "-pass") || strings.HasSuffix(name, "auth"),
			Value: Value[C]{
				MinArgs: 1, MaxArgs: Many, Usage: "VALUE",
				Set: func(c *C, args []string) error {
					values := Ignored{}
					maps.Copy(values, *field(c))
					values[name] = slices.Clone(args)
					if _, err := ParseBool(args[0]); err == nil {
						values[name][0] = strings.ToLower(args[0])
					}
					*field(c) = values
					return nil
				},
				Get: func(c *C) [][]string {
					if args, set := (*field(c))[name]; set {
						return [][]string{args}
					}
					if def == "" {
						return nil
					}
					return [][]string{defaultArgs}
				},
			},
		}
	}
	return t
}
