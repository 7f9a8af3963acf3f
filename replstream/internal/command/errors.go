package command

import (
	"fmt"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// Clients match on the text of errors, so these are Redis's to the letter.
const (
	errSyntax        resp.ReplyError = server.SyntaxError
	errWrongType     resp.ReplyError = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errNotInteger    resp.ReplyError = server.NotIntegerError
	errNotFloat      resp.ReplyError = "ERR value is not a valid float"
	errNegative      resp.ReplyError = "ERR value is out of range, must be positive"
	errOutOfRange    resp.ReplyError = "ERR value is out of range"
	errOverflow      resp.ReplyError = "ERR increment or decrement would overflow"
	errNoSuchKey     resp.ReplyError = "ERR no such key"
	errNumKeys       resp.ReplyError = "ERR numkeys should be greater than 0"
	errNegativeLimit resp.ReplyError = "ERR LIMIT can't be negative"
	errDBRange       resp.ReplyError = "ERR DB index is out of range"
	errTooLong       resp.ReplyError = "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
	errOOM           resp.ReplyError = "OOM command not allowed when used memory > 'maxmemory'."
)

// errorf makes an error reply with the code ERR.
func errorf(format string, args ...any) error {
	return resp.ReplyError("ERR " + fmt.Sprintf(format, args...))
}

// errArity is for a number of arguments that the command table cannot rule out.
func (s *Session) errArity() error { return resp.ReplyError(server.ArityError(s.running.name)) }

func errSubcommandSyntax(args [][]byte) error {
	return resp.ReplyError(server.SubcommandSyntaxError(args))
}
