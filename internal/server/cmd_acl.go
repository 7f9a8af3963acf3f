package server

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
)

func aclCommand() *Command {
	subcommands := []*Command{
		{Name: "cat", Arity: -2, Handler: aclCat, Syntax: "[category]", Summary: "Lists the categories, or the commands in one."},
		{Name: "whoami", Arity: 2, Handler: aclWhoAmI, Summary: "Returns the connection's user."},
		{Name: "genpass", Arity: -2, Handler: aclGenPass, Syntax: "[bits]", Summary: "Makes a random password."},
		{Name: "users", Arity: 2, Flags: Admin, Handler: aclUsers, Summary: "Lists the users' names."},
		{Name: "list", Arity: 2, Flags: Admin, Handler: aclList, Summary: "Lists the users with their rules."},
		{Name: "getuser", Arity: 3, Flags: Admin, Handler: aclGetUser, Syntax: "username", Summary: "Describes a user."},
		{Name: "setuser", Arity: -3, Flags: Admin, Handler: aclSetUser, Syntax: "username [rule ...]", Summary: "Creates or changes a user."},
		{
			Name: "deluser", Arity: -3, Flags: Admin, Handler: aclDelUser,
			Syntax: "username [username ...]", Summary: "Removes users, and closes their connections.",
		},
		{
			Name: "dryrun", Arity: -4, Flags: Admin, Handler: aclDryRun,
			Syntax: "username command [arg ...]", Summary: "Says whether a user may run a command.",
		},
		{Name: "log", Arity: -2, Flags: Admin, Handler: aclLog, Syntax: "[count|RESET]", Summary: "Lists or clears the latest denials."},
		{Name: "load", Arity: 2, Flags: Admin, Handler: aclLoad, Summary: "Replaces the users with those in the aclfile."},
		{Name: "save", Arity: 2, Flags: Admin, Handler: aclSave, Summary: "Writes the users to the aclfile."},
	}
	for _, sub := range subcommands {
		sub.Flags |= Management
	}
	return &Command{
		Name: "acl", Arity: -2, Group: "server", Since: "6.0.0",
		Summary: "Manages users and their permissions.", Subcommands: subcommands,
	}
}

func aclCat(c *Conn, args [][]byte) {
	if len(args) == 2 {
		c.BulkStrings(acl.AllCategories.Names()...)
	} else if len(args) > 3 {
		c.Error(SubcommandSyntaxError(args))
	} else if category, ok := acl.ParseCategory(string(args[2])); ok {
		c.writeCommandNames(func(cmd *Command) bool { return cmd.Categories&category != 0 })
	} else {
		c.Errorf("ERR Unknown category '%s'", excerpt(args[2], maxExcerptBytes))
	}
}

func aclWhoAmI(c *Conn, _ [][]byte) {
	if user := c.User(); user != nil {
		c.BulkString(user.Name())
	} else {
		c.Null()
	}
}

func aclGenPass(c *Conn, args [][]byte) {
	bits, ok := int64(256), true
	if len(args) == 3 {
		bits, ok = resp.ParseInt(args[2])
	}
	switch {
	case len(args) > 3:
		c.Error(SubcommandSyntaxError(args))
	case !ok:
		c.Error(NotIntegerError)
	case bits < 1 || bits > 4096:
		c.Error("ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096")
	default:
		random := make([]byte, (bits+7)/8)
		_, _ = rand.Read(random) // it never fails
		c.BulkString(hex.EncodeToString(random)[:(bits+3)/4])
	}
}

func aclUsers(c *Conn, _ [][]byte) {
	users := c.server.users.All()
	c.Array(len(users))
	for _, user := range users {
		c.BulkString(user.Name())
	}
}

func aclList(c *Conn, _ [][]byte) {
	definitions := c.server.users.Definitions()
	c.Array(len(definitions))
	for _, d := range definitions {
		c.BulkString(d.String())
	}
}

func aclGetUser(c *Conn, args [][]byte) {
	user := c.server.users.Get(string(args[2]))
	if user == nil {
		c.Null()
		return
	}
	p := user.Permissions()
	c.Map(6)
	c.BulkString("flags")
	c.Set(len(p.Flags()))
	for _, flag := range p.Flags() {
		c.BulkString(flag)
	}
	c.BulkString("passwords")
	c.BulkStrings(p.Hashes...)
	c.writeSelector(&p.Selectors[0])
	c.BulkString("selectors")
	c.Array(len(p.Selectors) - 1)
	for _, selector := range p.Selectors[1:] {
		c.Map(3)
		c.writeSelector(&selector)
	}
}

func (c *Conn) writeSelector(s *acl.Selector) {
	c.Field("commands", strings.Join(s.Commands(), " "))
	c.Field("keys", strings.Join(s.Keys(), " "))
	c.Field("channels", strings.Join(s.Channels(), " "))
}

func aclSetUser(c *Conn, args [][]byte) {
	err := c.server.users.Set(string(args[2]), resp.Strings(args[3:])...)
	if bad, ok := errors.AsType[*acl.RuleError](err); ok {
		c.Errorf("ERR Error in ACL SETUSER modifier '%s': %v", bad.Rule, bad.Cause)
	} else if err != nil {
		c.Errorf("ERR %v", err)
	} else {
		c.usersChanged()
		c.OK()
	}
}

func aclDelUser(c *Conn, args [][]byte) {
	names := resp.Strings(args[2:])
	if slices.Contains(names, acl.DefaultName) {
		c.Error("ERR The 'default' user cannot be removed")
		return
	}
	var deleted int64
	for _, name := range names {
		if c.server.users.Delete(name) {
			deleted++
		}
	}
	c.usersChanged()
	c.Int(deleted)
}

// usersChanged closes the connections of users that are gone, and those that
// listen to a channel that they may no longer use.
func (c *Conn) usersChanged() {
	s := c.server
	for _, other := range s.allConns() {
		if user := other.User(); user != nil && (s.users.Get(user.Name()) != user || !s.hub.permits(other, user.Permissions())) {
			c.dismiss(other)
		}
	}
	if s.role.UsersChanged != nil {
		s.role.UsersChanged()
	}
}

func aclDryRun(c *Conn, args [][]byte) {
	user, request := c.server.users.Get(string(args[2])), args[3:]
	cmd, refusal := c.server.role.Commands.Find(request)
	switch {
	case user == nil:
		c.Errorf("ERR User '%s' not found", args[2])
		return
	case cmd == nil:
		c.Errorf("ERR Command '%s' not found", request[0])
		return
	case refusal != "":
		c.Error(refusal)
		return
	}
	switch denial := c.check(user, cmd, request); denial.Reason {
	case acl.Allowed:
		c.OK()
	case acl.DeniedCommand:
		c.BulkString("This user has no permissions to run the '" + cmd.fullName + "' command")
	default:
		c.BulkString("This user has no permissions to access the '" + string(request[denial.Index]) + "' " + denial.Reason.String())
	}
}

func aclLog(c *Conn, args [][]byte) {
	count, ok := int64(10), true
	if len(args) == 3 {
		count, ok = resp.ParseInt(args[2])
	}
	switch {
	case len(args) > 3:
		c.Error(SubcommandSyntaxError(args))
	case ok:
		c.writeDenials(c.server.denials.Latest(int(min(count, math.MaxInt32))))
	case resp.IsWord(args[2], "reset"):
		c.server.denials.Reset()
		c.OK()
	default:
		c.Error(NotIntegerError)
	}
}

func (c *Conn) writeDenials(entries []acl.Entry) {
	c.Array(len(entries))
	for _, e := range entries {
		c.Map(7)
		c.BulkString("count")
		c.Int(e.Count)
		c.Field("reason", e.Reason.String())
		c.Field("context", e.Context)
		c.Field("object", e.Object)
		c.Field("username", e.Username)
		c.BulkString("age-seconds")
		c.Double(time.Since(e.At).Round(time.Millisecond).Seconds())
		c.Field("client-info", e.ClientInfo)
	}
}

func aclLoad(c *Conn, _ [][]byte) {
	c.withACLFile(func(string) error {
		err := c.server.loadUsers()
		if err == nil {
			c.usersChanged()
		}
		return err
	})
}

func aclSave(c *Conn, _ [][]byte) {
	c.withACLFile(func(path string) error { return acl.WriteFile(path, c.server.users.Definitions()) })
}

func (c *Conn) withACLFile(use func(path string) error) {
	if path := c.server.config.Load().ACLFile; path == "" {
		c.Error("ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER " +
			"command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store users " +
			"in the Redis configuration.")
	} else if err := use(path); err != nil {
		c.Errorf("ERR %v. Nothing has changed.", err)
	} else {
		c.OK()
	}
}
