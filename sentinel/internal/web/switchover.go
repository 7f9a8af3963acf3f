package web

import (
	"encoding/json"
	"io"
	"mime"
	"net"
	"net/http"
)

const maxBodyBytes = 4 << 10

var sameOrigin = http.NewCrossOriginProtection()

type switchoverRequest struct {
	// From, if set, must still be the primary, so that a stale page or a second
	// click does not move the role on again.
	From string `json:"from"`
	// To is empty for the best replica.
	To string `json:"to"`
}

func (d *dashboard) maySwitchOver(who caller) error {
	switch {
	case !who.signedIn:
		return refuse(http.StatusUnauthorized, "a switchover needs a user who has signed in with a password")
	case !d.allows(who, "failover"):
		return refuse(http.StatusForbidden, "the user %q needs +sentinel|failover to switch over", who.Name())
	}
	return nil
}

// switchover answers once the sentinel has accepted the request. The outcome
// appears in the group's history.
func (d *dashboard) switchover(r *http.Request, who caller) (any, error) {
	if sameOrigin.Check(r) != nil {
		return nil, refuse(http.StatusForbidden, "a switchover cannot be requested from another origin")
	}
	if err := d.maySwitchOver(who); err != nil {
		return nil, err
	}
	request, err := readSwitchover(r)
	if err != nil {
		return nil, err
	}
	g, err := d.named(r)
	if err != nil {
		return nil, err
	}
	primary := g.Primary.Addr()
	if request.From != "" && request.From != primary {
		return nil, refuse(http.StatusConflict, "the primary is now %s, not %s", primary, request.From)
	}
	d.Logger.Info("switchover requested over HTTP", "group", g.Name, "to", request.To, "user", who.Name(), "client", r.RemoteAddr)
	if err := d.Sentinel.Failover(g.Name, request.To, false); err != nil {
		return nil, err
	}
	return map[string]bool{"accepted": true}, nil
}

func readSwitchover(r *http.Request) (request switchoverRequest, err error) {
	// No form can send this type, which also stops browsers that name no origin.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		return request, refuse(http.StatusUnsupportedMediaType, "send the body with Content-Type: application/json")
	}
	decoder := json.NewDecoder(io.LimitReader(r.Body, maxBodyBytes))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		return request, refuse(http.StatusBadRequest, `the body must be {"from": "HOST:PORT", "to": "HOST:PORT"}, both optional: %v`, err)
	}
	if _, _, err := net.SplitHostPort(request.To); request.To != "" && err != nil {
		return request, refuse(http.StatusBadRequest, `"to" must be HOST:PORT: %v`, err)
	}
	return request, nil
}
