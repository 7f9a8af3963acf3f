package command

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// is reports whether arg is the lower-case keyword, in any case.
func is(arg []byte, keyword string) bool { return resp.IsWord(arg, keyword) }

// options walks the optional arguments of a command.
type options [][]byte

func (o *options) more() bool { return len(*o) > 0 }

// flag consumes the keyword if it comes next.
func (o *options) flag(keyword string) bool { return o.with(keyword, 0) }

// with consumes the keyword if it comes next, with at least n arguments after it.
func (o *options) with(keyword string, n int) bool {
	if len(*o) <= n || !is((*o)[0], keyword) {
		return false
	}
	o.next()
	return true
}

func (o *options) next() []byte {
	arg := (*o)[0]
	*o = (*o)[1:]
	return arg
}

func parseInt(arg []byte) (int64, error) { return parseAtLeast(arg, math.MinInt64, errNotInteger) }

// parseAtLeast fails with the given error, whatever is wrong with arg.
func parseAtLeast(arg []byte, lowest int64, invalid error) (int64, error) {
	n, ok := resp.ParseInt(arg)
	if !ok || n < lowest {
		return 0, invalid
	}
	return n, nil
}

func parseBetween(arg []byte, lowest, highest int64) (int64, error) {
	n, err := parseInt(arg)
	if err == nil && (n < lowest || n > highest) {
		err = errorf("value is out of range, value must between %d and %d", lowest, highest)
	}
	return n, err
}

func parseIntPair(first, second []byte) (a, b int64, err error) {
	if a, err = parseInt(first); err == nil {
		b, err = parseInt(second)
	}
	return a, b, err
}

// parseFloat accepts infinities by name, but neither NaN nor a number that a
// float64 cannot approximate.
func parseFloat(arg []byte) (float64, error) {
	f, inRange, ok := scanFloat(arg)
	if !ok || !inRange {
		return 0, errNotFloat
	}
	return f, nil
}

// scanFloat reads the syntax of C's strtod.
func scanFloat(arg []byte) (f float64, inRange, ok bool) {
	if n, ok := resp.ParseInt(arg); ok {
		return float64(n), true, true
	}
	text, exponentMarks := arg, "eE"
	if bytes.ContainsAny(arg, "xX") {
		if exponentMarks = "pP"; !bytes.ContainsAny(arg, exponentMarks) {
			text = append(bytes.Clone(arg), "p0"...)
		}
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if errors.Is(err, strconv.ErrSyntax) || math.IsNaN(f) || bytes.IndexByte(arg, '_') >= 0 {
		return 0, false, false
	}
	if f != 0 {
		return f, err == nil, true
	}
	if exponent := bytes.IndexAny(arg, exponentMarks); exponent >= 0 {
		arg = arg[:exponent]
	}
	return f, !bytes.ContainsAny(arg, "123456789"), true
}

// parseTimeout reads the seconds that a blocking command may wait; zero is for ever.
func parseTimeout(arg []byte) (time.Duration, error) {
	seconds, err := parseFloat(arg)
	switch ms := math.Ceil(seconds * 1000); {
	case err != nil:
		return 0, errorf("timeout is not a float or out of range")
	case ms < 0:
		return 0, errTimeoutNegative
	case ms >= math.MaxInt64:
		return 0, errTimeoutRange
	default:
		return milliseconds(int64(ms)), nil
	}
}

// parseTimeoutMs is parseTimeout for whole milliseconds.
func parseTimeoutMs(arg []byte) (time.Duration, error) {
	switch ms, ok := resp.ParseInt(arg); {
	case !ok:
		return 0, errorf("timeout is not an integer or out of range")
	case ms < 0:
		return 0, errTimeoutNegative
	default:
		return milliseconds(ms), nil
	}
}

const (
	errTimeoutNegative resp.ReplyError = "ERR timeout is negative"
	errTimeoutRange    resp.ReplyError = "ERR timeout is out of range"
)

// milliseconds caps at a century, so that adding the result to a time cannot overflow.
func milliseconds(ms int64) time.Duration {
	const centuryMs = 100 * 365 * 24 * 3600 * 1000
	return time.Duration(min(ms, centuryMs)) * time.Millisecond
}

// span turns the first and last index of a range, each counted from the end if
// negative, into the positions from start up to end.
func span(first, last int64, length int) (start, end int) {
	n := int64(length)
	if first < 0 {
		first = max(0, first+n)
	}
	if last < 0 {
		last += n
	}
	if last = min(last, n-1); first > last {
		return 0, 0
	}
	return int(first), int(last + 1)
}

// atMost returns the smaller of a count that a client gave and a length.
func atMost(count int64, length int) int { return int(min(count, int64(length))) }

func addInts(a, b int64) (int64, error) {
	if sum := a + b; (sum > a) == (b > 0) {
		return sum, nil
	}
	return 0, errOverflow
}

// cloneArgs copies a command out of the connection's read buffer.
func cloneArgs(args [][]byte) [][]byte {
	all := bytes.Join(args, nil)
	clone := make([][]byte, len(args))
	for i, arg := range args {
		clone[i], all = all[:len(arg):len(arg)], all[len(arg):]
	}
	return clone
}

func either[T any](condition bool, ifTrue, ifFalse T) T {
	if condition {
		return ifTrue
	}
	return ifFalse
}
