package respclient

import (
	"errors"
	"fmt"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
)

// AuthCommand returns the command that logs in, or nil if there is neither a
// user nor a password. Show no more of its refusal than [RefusalCode] gives.
func AuthCommand(user, password string) []string {
	switch {
	case user != "":
		return []string{"AUTH", user, password}
	case password != "":
		return []string{"AUTH", password}
	}
	return nil
}

// RefusalCode returns the part of an error reply to a login that is safe to
// show. The rest may repeat the password, as the reply to an unknown command does.
func RefusalCode(reply string) string {
	code, _, _ := strings.Cut(reply, " ")
	return fmt.Sprintf("%.20s", code)
}

func (c *Conn) logIn(user, password string) error {
	command := AuthCommand(user, password)
	if command == nil {
		return nil
	}
	_, err := c.Do(command...)
	reply, refused := errors.AsType[resp.ReplyError](err)
	switch {
	case !refused:
		return err
	case strings.Contains(string(reply), "without any password configured"):
		return nil // as in a fleet that is being given passwords, one server at a time
	}
	return &Fault{FaultAuth, "the user or password is wrong"}
}
