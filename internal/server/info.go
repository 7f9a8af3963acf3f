package server

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/version"
)

// Info builds a reply to INFO. Its Add methods write the fields that both roles have.
type Info struct {
	server   *Server
	selected [][]byte
	stats    *Stats
	text     []byte
}

// NewInfo starts the reply to the INFO command args.
func (s *Server) NewInfo(args [][]byte) *Info {
	const usualBytes = 4 << 10
	return &Info{server: s, selected: args[1:], text: make([]byte, 0, usualBytes)}
}

// Section starts a section that INFO shows by default, and reports whether it was asked for.
func (in *Info) Section(title string) bool {
	return in.open(title, len(in.selected) == 0 || in.has("default"))
}

// ExtraSection is Section for one that is shown only on request.
func (in *Info) ExtraSection(title string) bool { return in.open(title, false) }

func (in *Info) open(title string, wanted bool) bool {
	if !wanted && !in.has(strings.ToLower(title)) && !in.has("all") && !in.has("everything") {
		return false
	}
	if len(in.text) > 0 {
		in.text = append(in.text, "\r\n"...)
	}
	in.text = append(in.text, "# "+title+"\r\n"...)
	return true
}

func (in *Info) has(name string) bool {
	return slices.ContainsFunc(in.selected, func(arg []byte) bool { return resp.IsWord(arg, name) })
}

// Field writes a line. A bool becomes 0 or 1, and no value can start a line of its own.
// Sentinels ask for INFO all day, and a node holds its lock meanwhile, so the usual types avoid fmt.
func (in *Info) Field(name string, value any) {
	start := len(in.text)
	text := append(append(in.text, name...), ':')
	switch value := value.(type) {
	case bool:
		if text = append(text, '0'); value {
			text[len(text)-1] = '1'
		}
	case int:
		text = strconv.AppendInt(text, int64(value), 10)
	case int64:
		text = strconv.AppendInt(text, value, 10)
	case string:
		text = append(text, value...)
	default:
		text = fmt.Append(text, value)
	}
	for i := start; i < len(text); i++ {
		if text[i] == '\r' || text[i] == '\n' {
			text[i] = ' '
		}
	}
	in.text = append(text, "\r\n"...)
}

// String returns the text so far.
func (in *Info) String() string { return string(in.text) }

var executable = sync.OnceValue(func() string {
	path, _ := os.Executable()
	return path
})

// Stats returns the server's figures, read once for the whole reply.
func (in *Info) Stats() *Stats {
	if in.stats == nil {
		stats := in.server.Stats()
		in.stats = &stats
	}
	return in.stats
}

// AddServer writes the fields of the Server section.
func (in *Info) AddServer(runID, configFile string) {
	s := in.server
	in.Field("redis_version", version.Redis)
	in.Field("redis_git_sha1", "00000000")
	in.Field("redis_git_dirty", 0)
	in.Field("redis_build_id", version.Commit())
	in.Field("redis_mode", s.role.Mode)
	in.Field("picket_version", version.Version)
	in.Field("os", runtime.GOOS+" "+runtime.GOARCH)
	in.Field("arch_bits", strconv.IntSize)
	in.Field("process_id", os.Getpid())
	in.Field("run_id", runID)
	in.Field("tcp_port", cmp.Or(s.Port(), s.TLSPort()))
	in.Field("server_time_usec", time.Now().UnixMicro())
	in.Field("uptime_in_seconds", int64(s.now()/time.Second))
	in.Field("uptime_in_days", int64(s.now()/(24*time.Hour)))
	in.Field("executable", executable())
	in.Field("config_file", configFile)
}

// AddClients writes the fields of the Clients section.
func (in *Info) AddClients() {
	stats := in.Stats()
	in.Field("connected_clients", stats.Clients)
	in.Field("maxclients", stats.MaxClients)
	in.Field("client_recent_max_output_buffer", stats.MaxOutputBytes)
	in.Field("blocked_clients", stats.BlockedClients)
	in.Field("pubsub_clients", stats.PubSubClients)
}

// AddStats writes the fields of the Stats section.
func (in *Info) AddStats() {
	stats := in.Stats()
	in.Field("total_connections_received", stats.Connections)
	in.Field("total_commands_processed", stats.Commands)
	in.Field("instantaneous_ops_per_sec", stats.CommandsPerSecond)
	in.Field("total_net_input_bytes", stats.InputBytes)
	in.Field("total_net_output_bytes", stats.OutputBytes)
	in.Field("rejected_connections", stats.RejectedConnections)
	in.Field("pubsub_channels", stats.Channels)
	in.Field("pubsub_patterns", stats.Patterns)
	in.Field("pubsubshard_channels", stats.ShardChannels)
	in.Field("total_error_replies", stats.Errors)
	in.Field("client_output_buffer_limit_disconnections", stats.OutputLimitDrops)
	in.Field("tls_handshake_failures", stats.HandshakeFailures)
}

// AddCPU writes the fields of the CPU section.
func (in *Info) AddCPU() {
	for i, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var usage syscall.Rusage
		_ = syscall.Getrusage(who, &usage) // it fails only for another who
		suffix := []string{"", "_children"}[i]
		in.Field("used_cpu_sys"+suffix, fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
		in.Field("used_cpu_user"+suffix, fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	}
}

// AddCommandStats writes the fields of the Commandstats section.
func (in *Info) AddCommandStats() {
	for _, cmd := range in.server.role.Commands.Flattened() {
		if n := cmd.Stats(); n != (CommandStats{}) {
			micros := n.Time.Microseconds()
			in.Field("cmdstat_"+cmd.fullName, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				n.Calls, micros, float64(micros)/float64(max(n.Calls, 1)), n.Rejected, n.Failed))
		}
	}
}

// AddErrorStats writes the fields of the Errorstats section.
func (in *Info) AddErrorStats() {
	counts := in.Stats().ErrorsByCode
	for _, code := range slices.Sorted(maps.Keys(counts)) {
		in.Field("errorstat_"+code, fmt.Sprintf("count=%d", counts[code]))
	}
}
