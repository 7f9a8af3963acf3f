package conffile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	utf16 "golang.org/x/text/encoding/unicode"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	maxFileBytes  = 64 << 20
	byteOrderMark = "\ufeff"
)

// readText returns the decoded contents of a config file.
func readText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("%s is larger than %d MiB: is it a config file?", path, maxFileBytes>>20)
	}
	text, err := decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// decode converts UTF-16 to UTF-8 and drops a byte-order mark. Other bytes pass
// unchanged, as in Redis, so a password in a legacy code page keeps its value.
func decode(data []byte) (string, error) {
	var err error
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}) || data[0] != 0 && data[1] == 0:
		data, err = utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM).NewDecoder().Bytes(data)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}) || data[0] == 0 && data[1] != 0:
		data, err = utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM).NewDecoder().Bytes(data)
	}
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("this is not text in UTF-8 or UTF-16: save the config as UTF-8")
	}
	// Some DOS tools end a file with Ctrl-Z.
	return strings.TrimSuffix(strings.TrimPrefix(string(data), byteOrderMark), "\x1a"), nil
}

var newlines = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

func splitLines(text string) []string {
	if text == "" {
		return nil
	}
	return strings.Split(strings.TrimSuffix(newlines.Replace(text), "\n"), "\n")
}

// lineWords returns the words of a line of a file: none for a blank or a comment.
func lineWords(line string) ([]string, error) {
	// Files joined with cat have byte-order marks in the middle, and text pasted
	// from a web page is indented with no-break spaces.
	line = strings.TrimLeftFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
	if line == "" || line[0] == '#' {
		return nil, nil
	}
	return splitLine(line)
}

var errQuotes = errors.New("unbalanced quotes: close each quote, and put a space after it")

func splitLine(line string) ([]string, error) {
	words, err := resp.SplitArgs(line)
	if err != nil {
		return nil, errQuotes
	}
	return words, nil
}

// Quote returns s as one argument of a directive. Whatever s holds, the result is
// printable, stays on its line, and reads back as s in Picket and in Redis.
func Quote(s string) string {
	needsEscape := func(r rune) bool { return r == '"' || r == '\\' || r == utf8.RuneError || !unicode.IsPrint(r) }
	switch {
	case strings.ContainsFunc(s, needsEscape):
		return resp.Quote(s)
	case s == "" || strings.ContainsFunc(s, func(r rune) bool { return r == ' ' || r == '\'' || r > unicode.MaxASCII }):
		return `"` + s + `"` // unlike resp.Quote, this keeps letters of any script readable
	}
	return s
}

// FormatLine returns a directive as a line of a config file, without the newline.
func FormatLine(name string, args ...string) string {
	var b strings.Builder
	b.Grow(128)
	b.WriteString(name)
	for _, arg := range args {
		b.WriteByte(' ')
		b.WriteString(Quote(arg))
	}
	return b.String()
}
