package ops

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

var (
	composeNodes     = []string{"node-1", "node-2", "node-3"}
	composeSentinels = []string{"sentinel-1", "sentinel-2", "sentinel-3"}
	composeServices  = slices.Concat(composeNodes, composeSentinels)
)

// project is deploy/compose under a name of its own, on a network with no way out.
type project struct {
	t              *testing.T
	name, password string
	compose        []string
	containers     map[string]string
	ips            map[string]string
}

func startProject(t *testing.T) *project {
	if err := fleettest.Command(fleettest.Need(t, "docker"), "info").Run(); err != nil {
		fleettest.Missing(t, "needs a running Docker engine: %v", err)
	}
	p := &project{t: t, name: "picket-test-" + strings.ToLower(rand.Text()[:8]), password: rand.Text(), containers: map[string]string{}, ips: map[string]string{}}
	if p.compose = []string{"docker", "compose"}; fleettest.Command("docker", "compose", "version").Run() != nil {
		p.compose = []string{fleettest.Need(t, "docker-compose")}
	}
	isolation := "networks: {default: {internal: true}}\nservices:\n"
	for _, service := range composeServices {
		// Without dns, the name of a dead container would be asked of the host's resolver.
		isolation += fmt.Sprintf("  %s: {image: %s, dns: 127.0.0.1}\n", service, p.name)
	}
	p.compose = append(p.compose, "-p", p.name, "-f", inCheckout("deploy/compose/compose.yaml"),
		"-f", write(t, filepath.Join(t.TempDir(), "isolation.yaml"), isolation))

	// One build serves all six, which Compose would build one by one.
	run(t, "docker", "build", "--force-rm", "-f", inCheckout("deploy/docker/Dockerfile"), "-t", p.name, root)
	t.Cleanup(func() { run(t, "docker", "rmi", p.name) })
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(output(t, p.command("logs", "--no-color", "--tail=60")))
		}
		output(t, p.command("down", "--volumes", "--timeout=0"))
	})
	output(t, p.command("up", "-d", "--no-build"))
	for _, service := range composeServices {
		p.containers[service] = strings.TrimSpace(run(t, "docker", "ps", "-aq",
			"--filter=label=com.docker.compose.project="+p.name, "--filter=label=com.docker.compose.service="+service))
		p.locate(service)
	}
	return p
}

func (p *project) command(args ...string) *exec.Cmd {
	cmd := fleettest.Command(p.compose[0], slices.Concat(p.compose[1:], args)...)
	cmd.Env = append(os.Environ(), "PICKET_PASSWORD="+p.password, "PICKET_DASHBOARD_PORT=0")
	return cmd
}

func (p *project) network() string { return p.name + "_default" }

// locate notes a container's present IP address, since the host cannot resolve its name.
func (p *project) locate(service string) string {
	ip := strings.TrimSpace(run(p.t, "docker", "inspect", "-f", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", p.containers[service]))
	if net.ParseIP(ip) == nil {
		p.t.Fatalf("%s is not running", service)
	}
	p.ips[service] = ip
	return ip
}

func (p *project) do(service string, args ...any) (fleettest.Reply, error) {
	ip, known := p.ips[service]
	if !known {
		return fleettest.Reply{}, fmt.Errorf("%q has no address", service)
	}
	port := "6379"
	if slices.Contains(composeSentinels, service) {
		port = "26379"
	}
	socket, err := net.DialTimeout("tcp", net.JoinHostPort(ip, port), time.Second)
	if err != nil {
		return fleettest.Reply{}, err
	}
	defer socket.Close()
	conn := fleettest.NewConn(socket)
	conn.Timeout = 3 * time.Second
	if _, err := conn.Do("AUTH", p.password); err != nil {
		return fleettest.Reply{}, err
	}
	return conn.Do(args...)
}

func (p *project) primaryBy(sentinel string) (string, error) {
	addr, err := fleettest.PrimaryAddr(p.do(sentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "cache"))
	return strings.TrimSuffix(addr, ":6379"), err
}

// converges waits for one primary that all sentinels name and all nodes follow, and returns it.
func (p *project) converges() (primary string) {
	p.t.Helper()
	says := func(service, section string, parts ...string) error {
		info, err := p.do(service, "INFO", section)
		if err == nil && !fleettest.ContainsAll(info.Text, parts...) {
			err = fmt.Errorf("%s lacks one of %q:\n%s", service, parts, info.Text)
		}
		return err
	}
	fleettest.Eventually(p.t, "the fleet to converge", func() (err error) {
		if primary, err = p.primaryBy("sentinel-1"); err != nil {
			return err
		}
		for _, sentinel := range composeSentinels {
			err = errors.Join(err, says(sentinel, "sentinel", "status=ok,address="+primary+":6379,slaves=2,sentinels=3"))
		}
		for _, node := range composeNodes {
			err = errors.Join(err, says(node, "picket", "picket_intact:1", "picket_previous_members:\r\n"))
			if node == primary {
				err = errors.Join(err, says(node, "replication", "role:master", "connected_slaves:2"))
			} else {
				err = errors.Join(err, says(node, "replication", "master_host:"+primary, "master_link_status:up"))
			}
		}
		return err
	})
	return primary
}

// write adds keys through whichever primary sentinel-1 names, and returns those acknowledged.
func (p *project) write(prefix string) (acknowledged []string) {
	p.t.Helper()
	for keys := range slices.Chunk(fleettest.Keys(prefix, 200), 20) {
		fleettest.Eventually(p.t, "a write", func() error {
			primary, err := p.primaryBy("sentinel-1")
			if err == nil {
				_, err = p.do(primary, fleettest.SetAll(keys)...)
			}
			return err
		})
		acknowledged = append(acknowledged, keys...)
	}
	return acknowledged
}

func TestComposeFleetKeepsItsData(t *testing.T) {
	t.Parallel()
	p := startProject(t)
	if user := strings.TrimSpace(run(t, "docker", "inspect", "-f", "{{.Config.User}}", p.name)); user != "65532:65532" {
		t.Errorf("the image runs as %q", user)
	}
	first := p.converges()
	fleettest.Eventually(t, "the doctor's approval", func() error {
		if out, err := fleettest.Command("docker", "exec", p.containers["sentinel-1"], "/picket", "doctor").CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	})
	keys := p.write("before")

	oldIP := p.locate(first)
	run(t, "docker", "kill", p.containers[first])
	delete(p.ips, first)
	keys = append(keys, p.write("without-a-node")...)

	// A stranger takes the address that has come free.
	stranger := p.name + "-stranger"
	run(t, "docker", "run", "-d", "--pull=never", "--name", stranger, "--network", p.network(), p.name, "node", "--bind", "127.0.0.1")
	t.Cleanup(func() { run(t, "docker", "rm", "--force", "--volumes", stranger) })
	run(t, "docker", "start", p.containers[first])
	if p.locate(first) == oldIP {
		t.Fatalf("%s came back on %s again", first, oldIP)
	}
	second := p.converges()
	if second == first {
		t.Fatalf("%s is still the primary", first)
	}

	// The sentinel that is cut off misses a change of primary, too.
	run(t, "docker", "network", "disconnect", p.network(), p.containers["sentinel-3"])
	keys = append(keys, p.write("without-a-sentinel")...)
	run(t, "docker", "exec", p.containers["sentinel-1"], "/picket", "switchover", "cache")
	keys = append(keys, p.write("after-a-switchover")...)
	run(t, "docker", "network", "connect", "--alias", "sentinel-3", p.network(), p.containers["sentinel-3"])
	p.locate("sentinel-3")
	if p.converges() == second {
		t.Fatalf("%s is still the primary", second)
	}

	exists := []any{"EXISTS"}
	for _, key := range keys {
		exists = append(exists, key)
	}
	for _, node := range composeNodes {
		fleettest.Eventually(t, node+" to hold every key", func() error {
			found, err := p.do(node, exists...)
			if err == nil && found.Int() != len(keys) {
				err = fmt.Errorf("it has %d of %d", found.Int(), len(keys))
			}
			return err
		})
	}
}
