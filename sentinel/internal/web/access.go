package web

import (
	"cmp"
	"net/http"
	"net/netip"

	"github.com/picket-ha/picket/internal/acl"
)

// caller is who sent a request.
type caller struct {
	*acl.User
	// signedIn is true only if a password proved it: any word passes for a nopass user.
	signedIn bool
}

// admit lets in whoever could read the same facts on the sentinel's own port.
func (d *dashboard) admit(r *http.Request) (caller, error) {
	if why := d.closedToOtherMachines(); why != "" {
		if from, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !from.Addr().Unmap().IsLoopback() {
			return caller{}, refuse(http.StatusForbidden, "%s, so its dashboard answers only on loopback", why)
		}
	}
	who, err := d.identify(r)
	if err != nil {
		return caller{}, err
	}
	if !d.allows(who, "report") || !d.allows(who, "history") {
		status := http.StatusUnauthorized
		if who.signedIn {
			status = http.StatusForbidden
		}
		return caller{}, refuse(status, "the user %q needs +sentinel|report and +sentinel|history to see the dashboard", who.Name())
	}
	return who, nil
}

func (d *dashboard) closedToOtherMachines() (why string) {
	config := d.Server.Config()
	switch {
	case config.ProtectedMode && d.Server.Users().Default().Permissions().Open():
		return "this sentinel is in protected mode and has no password"
	case d.Server.Port() == 0 && d.Server.TLSPort() != 0 && cmp.Or(config.TLS.AuthClients, "yes") == "yes":
		return "this sentinel admits only clients with a certificate"
	}
	return ""
}

func (d *dashboard) identify(r *http.Request) (caller, error) {
	users := d.Server.Users()
	name, password, given := r.BasicAuth()
	if !given {
		if anyone := users.Default(); anyone.Permissions().Open() {
			return caller{User: anyone}, nil
		}
		return caller{}, refuse(http.StatusUnauthorized, "this sentinel needs a password")
	}
	name = cmp.Or(name, acl.DefaultName)
	user := users.Authenticate(name, password)
	if user == nil {
		// Failing once more, as a command, puts the attempt in ACL LOG.
		d.Server.NewLocalConn().Dispatch(words("auth", name, password))
		return caller{}, refuse(http.StatusUnauthorized, "wrong user or password, or the user is disabled")
	}
	return caller{User: user, signedIn: !user.Permissions().Open()}, nil
}

// allows reports whether who may run a subcommand of SENTINEL.
func (d *dashboard) allows(who caller, subcommand string) bool {
	args := words("sentinel", subcommand, "group")
	cmd, _ := d.Server.Commands().Find(args)
	if cmd == nil { // rename-command has hidden it
		return false
	}
	request := acl.Request{Command: "sentinel", Categories: cmd.Categories, Args: args}
	return who.Permissions().Check(&request).Reason == acl.Allowed
}

func words(texts ...string) [][]byte {
	args := make([][]byte, len(texts))
	for i, text := range texts {
		args[i] = []byte(text)
	}
	return args
}

type session struct {
	User     string `json:"user"`
	SignedIn bool   `json:"signed_in"`
	// ReadOnly says why the caller may not switch over; it is empty if they may.
	ReadOnly string `json:"read_only,omitempty"`
}

func (d *dashboard) session(_ *http.Request, who caller) (any, error) {
	s := session{User: who.Name(), SignedIn: who.signedIn}
	if err := d.maySwitchOver(who); err != nil {
		s.ReadOnly = err.Error()
	}
	return s, nil
}
