// Package human writes figures, lists and untrusted text for people to read.
package human

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Bytes writes a size in binary units, with a decimal below ten.
func Bytes(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	size, units := float64(n)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%s %ciB", figure(size), units[0])
}

// Duration writes a length of time in the one unit that suits it.
func Duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = max(d, 0); {
	case d < time.Second:
		return figure(d.Seconds()*1000) + " ms"
	case d < 2*time.Minute:
		return figure(d.Seconds()) + " s"
	case d < 2*time.Hour:
		return figure(d.Minutes()) + " min"
	case d < 2*day:
		return figure(d.Hours()) + " h"
	}
	return fmt.Sprintf("%d days", d/day)
}

// Millis is Duration for a number of milliseconds.
func Millis[T int64 | float64](ms T) string {
	return Duration(time.Duration(float64(ms) * float64(time.Millisecond)))
}

func figure(f float64) string {
	if f >= 10 {
		return fmt.Sprintf("%.0f", f)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", f), ".0")
}

// Count writes "1 replica" or "2 replicas".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// List writes "a, b and c".
func List(items []string) string {
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}

// Text escapes whatever a terminal would act on or hide: control characters,
// newlines, marks of direction and bytes that are not UTF-8.
func Text(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(s[:size]), `"`))
		}
		s = s[size:]
	}
	return b.String()
}

// JSON escapes the unprintable characters that encoding/json leaves as they are.
func JSON(encoded string) string {
	var b strings.Builder
	for _, r := range encoded {
		if r == '\n' || unicode.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// Command writes a command line that is safe to show, and to paste into a shell.
func Command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = shellWord(word)
	}
	return strings.Join(quoted, " ")
}

func shellWord(word string) string {
	special := func(r rune) bool {
		return r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.,:/@+", r)
	}
	switch {
	case word != "" && !strings.ContainsFunc(word, special):
		return word
	case Text(word) == word:
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	escaped := "$'"
	for _, c := range []byte(word) {
		if special(rune(c)) {
			escaped += fmt.Sprintf(`\%03o`, c)
		} else {
			escaped += string(rune(c))
		}
	}
	return escaped + "'"
}
