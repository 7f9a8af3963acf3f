package respclient

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"

	"github.com/picket-ha/picket/internal/resp"
)

// IsReply reports whether err is a server's error reply, and so not the connection's.
func IsReply(err error) bool { return HasCode(err, "") }

// HasCode reports whether err is a server's reply that starts with one of codes.
func HasCode(err error, codes ...string) bool {
	reply, ok := errors.AsType[resp.ReplyError](err)
	return ok && slices.ContainsFunc(codes, func(code string) bool { return strings.HasPrefix(string(reply), code) })
}

// IsTurnedAway reports whether err is what a server says unasked to a new
// connection, before it hangs up.
func IsTurnedAway(err error) bool { return HasCode(err, "DENIED", "ERR max number of clients") }

// IsRefused reports whether nothing listens at the address.
func IsRefused(err error) bool { return errors.Is(err, syscall.ECONNREFUSED) }

// IsTimeout reports whether the server took too long.
func IsTimeout(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout()
}

// IsClosed reports whether the server ended the connection.
func IsClosed(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// Fault is why a server could not be asked. Its JSON is part of the product.
type Fault struct {
	Kind string `json:"kind"`
	Text string `json:"text"`
}

// The kinds of Fault.
const (
	FaultUnreachable = "unreachable"
	FaultDNS         = "dns"
	FaultTLS         = "tls"
	FaultAuth        = "auth"
	FaultReply       = "reply" // it answers, but with an error or with nonsense
)

func (f *Fault) Error() string { return f.Text }

// Explain puts the error of a connection or a command in plain words.
func Explain(err error) *Fault {
	if fault, ok := errors.AsType[*Fault](err); ok {
		return fault
	}
	if handshake, ok := errors.AsType[HandshakeError](err); ok {
		return explainHandshake(handshake.Err)
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return &Fault{FaultDNS, "the lookup of " + lookup.Name + " fails: " + lookup.Err}
	}
	if reply, ok := errors.AsType[resp.ReplyError](err); ok {
		return explainReply(string(reply))
	}
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case isAlert(op):
		return &Fault{FaultTLS, "it refuses this client's TLS: " + strings.TrimPrefix(op.Err.Error(), "tls: ")}
	case errors.As(err, new(resp.ProtocolError)):
		return &Fault{FaultReply, "its answer is not in Redis's protocol; the port may want TLS, or be another service's"}
	case IsRefused(err):
		return &Fault{FaultUnreachable, "connection refused"}
	case IsTimeout(err):
		return &Fault{FaultUnreachable, "no answer in time"}
	case IsClosed(err):
		return &Fault{FaultUnreachable, "it closed the connection; the port may want TLS, or a client certificate"}
	case op != nil:
		err = op.Err
	}
	return &Fault{FaultUnreachable, err.Error()}
}

// isAlert reports whether op is the server's own objection to our TLS.
func isAlert(op *net.OpError) bool { return op != nil && op.Op == "remote error" }

func explainHandshake(err error) *Fault {
	op, _ := errors.AsType[*net.OpError](err)
	broke := (op != nil && !isAlert(op)) || errors.Is(err, io.EOF)
	gaveUp := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
	if broke || gaveUp || errors.As(err, new(tls.RecordHeaderError)) {
		return &Fault{FaultUnreachable, "the TLS handshake gets no answer; the port may not speak TLS"}
	}
	return &Fault{FaultTLS, "TLS fails: " + strings.TrimPrefix(err.Error(), "tls: ")}
}

func explainReply(reply string) *Fault {
	switch code, text, _ := strings.Cut(reply, " "); code {
	case "NOAUTH":
		return &Fault{FaultAuth, "it needs a password"}
	case "NOPERM":
		return &Fault{FaultAuth, text}
	case "DENIED":
		return &Fault{FaultAuth, "it is in protected mode, and serves only its own host"}
	case "ERR":
		return &Fault{FaultReply, text}
	}
	return &Fault{FaultReply, reply}
}
