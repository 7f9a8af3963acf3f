package sentinel

import "net/http"

// mountDashboard adds the dashboard and its API to the routes of http-port.
func (s *Sentinel) mountDashboard(*http.ServeMux) {}
