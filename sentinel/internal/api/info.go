package api

import (
	"fmt"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

func (a api) info(c *server.Conn, args [][]byte) {
	in, status := c.Server().NewInfo(args), a.backend.Status()
	if in.Section("Server") {
		in.AddServer(a.backend.ID(), status.ConfigFile)
	}
	if in.Section("Clients") {
		in.AddClients()
	}
	if in.Section("Stats") {
		in.AddStats()
	}
	if in.Section("CPU") {
		in.AddCPU()
	}
	if in.Section("Sentinel") {
		addGroups(in, status, a.backend.Groups())
	}
	if in.Section("Picket") {
		in.Field(protocol.FieldGossipMembers, status.GossipMembers)
	}
	c.BulkString(in.String()) // unlike a node, a sentinel does not use the verbatim type
}

func addGroups(in *server.Info, status view.Status, groups []*view.Group) {
	running := 0
	for _, script := range status.Scripts {
		if script.Running {
			running++
		}
	}
	in.Field("sentinel_masters", len(groups))
	in.Field("sentinel_tilt", 0) // there is no TILT mode, but exporters expect its fields
	in.Field("sentinel_tilt_since_seconds", -1)
	in.Field("sentinel_running_scripts", running)
	in.Field("sentinel_scripts_queue_length", len(status.Scripts))
	in.Field("sentinel_simulate_failure_flags", status.SimulateFlags)
	for i, g := range groups {
		health := "ok"
		if !g.ObjectivelyDownSince.IsZero() {
			health = "odown"
		} else if g.Primary.Down() {
			health = "sdown"
		}
		in.Field(fmt.Sprint("master", i), fmt.Sprintf("name=%s,status=%s,address=%s:%d,slaves=%d,sentinels=%d",
			g.Name, health, g.Primary.Host, g.Primary.Port, len(g.Replicas), g.Voters()))
	}
}
