// Package web is the sentinel's dashboard: a page that is embedded in the
// binary, and the JSON API that it polls.
//
// Readers cost the event loop nothing, since they see snapshots, and the two
// answers that grow with the fleet are shared between them. The server keeps no
// sessions and sets no cookie: each request carries its credentials, and is
// checked against the ACL as it is then.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"time"

	"github.com/picket-ha/picket/internal/doctor"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

// How long an answer is reused, however many pages ask for it.
const (
	overviewLife = 250 * time.Millisecond
	checkupLife  = 10 * time.Second
)

// contentPolicy admits only the page's own files, and makes the browser refuse
// to turn a string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

//go:embed static
var static embed.FS

// Sentinel is the part of a [view.Backend] that the dashboard uses.
type Sentinel interface {
	ID() string
	Groups() []*view.Group
	Group(name string) *view.Group
	Clusters() []*view.Cluster
	Failover(name, to string, force bool) error
}

// Config is what the dashboard shows, and who decides on access to it.
type Config struct {
	Sentinel Sentinel
	// Server has the users, and the commands that their rights are about.
	Server *server.Server
	// Doctor examines the fleet, and is never called twice at once. It must
	// return well within the HTTP write timeout.
	Doctor func(context.Context) (doctor.Report, error)
	Logger *slog.Logger
}

type dashboard struct{ Config }

// Mount adds the page and its API to mux. Work that requests share ends with life.
func Mount(life context.Context, mux *http.ServeMux, c Config) {
	d := &dashboard{Config: c}
	overview := &shared{life: overviewLife, compute: d.overview}
	checkup := &shared{life: checkupLife, compute: func() (any, error) { return d.checkup(life) }}

	files, _ := fs.Sub(static, "static") // fails only for a malformed name
	page := http.FileServerFS(files)
	for pattern, handler := range map[string]http.Handler{
		"GET /{$}":                page,
		"GET /static/{file}":      http.StripPrefix("/static", page),
		"GET /api/v1/session":     d.endpoint(d.session),
		"GET /api/v1/groups":      d.endpoint(overview.answer),
		"GET /api/v1/group":       d.endpoint(d.group),
		"GET /api/v1/doctor":      d.endpoint(checkup.answer),
		"POST /api/v1/switchover": d.endpoint(d.switchover),
	} {
		mux.Handle(pattern, withPolicy(handler))
	}
}

func withPolicy(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// refusal is an error with its HTTP status.
type refusal struct {
	status int
	Text   string `json:"error"`
}

func (r *refusal) Error() string { return r.Text }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// endpoint serves JSON to a caller who may read.
func (d *dashboard) endpoint(answer func(*http.Request, caller) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body any
		who, err := d.admit(r)
		if err == nil {
			body, err = answer(r, who)
		}
		w.Header().Set("Content-Type", "application/json")
		if err != nil {
			refused, ok := errors.AsType[*refusal](err)
			if !ok { // the sentinel's own refusal, in the words of its RESP reply
				refused = &refusal{http.StatusConflict, err.Error()}
			}
			if refused.status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", `Basic realm="Picket", charset="UTF-8"`)
			}
			w.WriteHeader(refused.status)
			body = refused
		}
		_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
	})
}
