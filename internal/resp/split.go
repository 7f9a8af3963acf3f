package resp

import (
	"encoding/hex"
	"errors"
	"strings"
)

// ErrUnbalancedQuotes reports a quote that is not closed, or that is closed in
// the middle of a word.
var ErrUnbalancedQuotes = errors.New("unbalanced quotes")

// Escapes inside double quotes: each letter stands for the byte at its index.
const (
	escapeLetters = `nrtba"\`
	escapedBytes  = "\n\r\t\b\a\"\\"
)

// SplitArgs splits a line as Redis does inline requests and config lines.
// Double quotes take \n, \r, \t, \b, \a, \xHH and a backslash before any other
// byte; single quotes take only \'.
func SplitArgs(line string) ([]string, error) {
	words, err := appendSplit(nil, []byte(line))
	if err != nil {
		return nil, err
	}
	return Strings(words), nil
}

// Strings copies args.
func Strings(args [][]byte) []string {
	out := make([]string, len(args))
	for i, arg := range args {
		out[i] = string(arg)
	}
	return out
}

// Args turns words into the arguments of a command.
func Args(words ...string) [][]byte {
	out := make([][]byte, len(words))
	for i, word := range words {
		out[i] = []byte(word)
	}
	return out
}

func appendSplit(words [][]byte, line []byte) ([][]byte, error) {
	for i := 0; i < len(line); {
		if isSpace(line[i]) {
			i++
			continue
		}
		from := i
		for i < len(line) && !isSpace(line[i]) && line[i] != '"' && line[i] != '\'' {
			i++
		}
		word := line[from:i:i]
		if i < len(line) && !isSpace(line[i]) {
			var closed bool
			word, i, closed = appendUnquoted(word, line, i)
			if !closed || i < len(line) && !isSpace(line[i]) {
				return nil, ErrUnbalancedQuotes
			}
		}
		words = append(words, word)
	}
	return words, nil
}

// appendUnquoted decodes the quoted text that opens at line[at].
func appendUnquoted(word, line []byte, at int) (_ []byte, next int, closed bool) {
	quote := line[at]
	for i := at + 1; i < len(line); i++ {
		c := line[i]
		switch {
		case c == quote:
			return word, i + 1, true
		case c != '\\' || i+1 == len(line):
		case quote == '"':
			var width int
			c, width = unescape(line[i+1:])
			i += width
		case line[i+1] == '\'':
			c = '\''
			i++
		}
		word = append(word, c)
	}
	return nil, 0, false
}

// unescape decodes what follows a backslash.
func unescape(rest []byte) (c byte, width int) {
	if rest[0] == 'x' && len(rest) >= 3 {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], rest[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if i := strings.IndexByte(escapeLetters, rest[0]); i >= 0 {
		return escapedBytes[i], 1
	}
	return rest[0], 1
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

// Quote puts s in double quotes, escaped so that SplitArgs gives it back.
func Quote(s string) string {
	out := append(make([]byte, 0, len(s)+2), '"')
	for _, c := range []byte(s) {
		if i := strings.IndexByte(escapedBytes, c); i >= 0 {
			out = append(out, '\\', escapeLetters[i])
		} else if c < ' ' || c > '~' {
			out = hex.AppendEncode(append(out, `\x`...), []byte{c})
		} else {
			out = append(out, c)
		}
	}
	return string(append(out, '"'))
}

// JoinArgs is the inverse of SplitArgs. It quotes only the words that need it.
func JoinArgs(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if q := Quote(word); word == "" || len(q) != len(word)+2 || strings.ContainsAny(word, " '") {
			quoted[i] = q
		}
	}
	return strings.Join(quoted, " ")
}
