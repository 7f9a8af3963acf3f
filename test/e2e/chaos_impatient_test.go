package e2e

import (
	"fmt"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const (
	// impatience is below chaosDownAfter, so that a client gives up several times in each failover.
	impatience     = 300 * time.Millisecond
	impatientPause = 50 * time.Millisecond
)

// startChaosProxy gives the proxy one worker, and so one connection for all writes. Writes that
// were sent on two would reach a node that thaws in either order, as they would without a proxy.
func startChaosProxy(f *ft.Fleet) *ft.PicketProxy {
	proxy := f.StartProxy("--hold", "2s")
	proxy.Env = append(proxy.Env, "GOMAXPROCS=2")
	proxy.Restart()
	return proxy
}

// addImpatientClients starts clients of the proxy that time out, hang up, and
// write a newer value on a new connection. One shares a key with the other clients.
func (c *chaos) addImpatientClients(r *registers) {
	const firstID = 100
	for i, key := range append(ft.Keys(r.keys[0]+":impatient", 3), r.keys[0]) {
		client := c.ClientOf(c.proxy.Process)
		client.Timeout = impatience
		r.running.Go(func() {
			defer client.Close()
			writer := impatientClient{Client: client, registers: r, id: firstID + i, key: key}
			for !r.stopped.Load() {
				writer.writeUntilAcknowledged()
				time.Sleep(impatientPause)
				writer.read()
			}
		})
	}
}

type impatientClient struct {
	*ft.Client
	registers  *registers
	id, writes int
	key        string
}

func (c *impatientClient) do(a access, command ...any) (porcupine.Operation, ft.Reply) {
	op := porcupine.Operation{ClientId: c.id, Input: a, Call: int64(time.Since(c.registers.start))}
	reply, _ := c.Do(command...) // without a reply, it has hung up
	op.Return = int64(time.Since(c.registers.start))
	return op, reply
}

func (c *impatientClient) record(ops ...porcupine.Operation) {
	c.registers.mu.Lock()
	defer c.registers.mu.Unlock()
	c.registers.history = append(c.registers.history, ops...)
}

// writeUntilAcknowledged holds the proxy to more than other clients hold a node: a write
// that was given up takes effect before the one that replaces it is acknowledged, or never.
func (c *impatientClient) writeUntilAcknowledged() {
	var tries []porcupine.Operation
	end := int64(unanswered)
	for end == unanswered && !c.registers.stopped.Load() {
		c.writes++
		a := access{key: c.key, value: fmt.Sprint(c.id, "-", c.writes), write: true}
		op, reply := c.do(a, "SET", a.key, a.value)
		a.givenUp = reply.Type != '+'
		op.Input = a
		if reply.Type != '-' || strings.HasPrefix(reply.Text, "UNCERTAIN") {
			tries = append(tries, op)
		}
		if reply.Type == '+' {
			end = op.Return
		} else {
			time.Sleep(impatientPause)
		}
	}
	for i := range tries {
		tries[i].Return = end
	}
	c.record(tries...)
}

func (c *impatientClient) read() {
	if op, reply := c.do(access{}, "GET", c.key); reply.Type == '$' {
		op.Input = access{key: c.key, value: reply.Text}
		c.record(op)
	}
}
