package fleettest

import (
	"errors"
	"fmt"
	"time"
)

// A Client finds the primary as Sentinel's client guidelines ask: it asks a
// sentinel, checks the node's ROLE, and keeps the connection until a command
// fails. It never repeats a command. One goroutine may use it.
type Client struct {
	// From is where its connections start.
	From *Host
	// Timeout bounds each dial and each command.
	Timeout time.Duration
	// Pinned, if set, is the one node or proxy that it connects to.
	Pinned *Process
	// Pause follows each of a writer's writes, to leave the fleet its CPU.
	Pause time.Duration
	// Confirm makes a writer count only the writes that WAIT 1 confirms.
	Confirm bool

	lab       *Lab
	group     string
	sentinels []*Process
	asked     int
	conn      *Conn
}

// NewClient returns a client on the observer's host.
func (f *Fleet) NewClient() *Client {
	return &Client{From: f.Observer, Timeout: time.Second, Pause: 4 * time.Millisecond, lab: f.Lab, group: f.Name, sentinels: f.Sentinels}
}

// ClientOf returns a client that is pinned to the node, or to a proxy.
func (f *Fleet) ClientOf(node *Process) *Client {
	c := f.NewClient()
	c.Pinned = node
	return c
}

// Connect connects to the primary, unless the client is connected.
func (c *Client) Connect() error {
	if c.conn != nil {
		return nil
	}
	node, err := c.locate()
	if err != nil {
		return err
	}
	conn, err := node.Connect(c.From, c.Timeout)
	if err != nil {
		return err
	}
	if node.isProxy() {
		c.conn = conn
		return nil
	}
	role, err := conn.Do("ROLE")
	if err == nil && (len(role.Items) == 0 || role.Items[0].Text != "master") {
		err = fmt.Errorf("%s is not a primary", node)
	}
	if err != nil {
		conn.Close()
		return err
	}
	c.conn = conn
	return nil
}

func (c *Client) locate() (*Process, error) {
	if c.Pinned != nil {
		return c.Pinned, nil
	}
	c.asked++
	conn, err := c.sentinels[c.asked%len(c.sentinels)].Connect(c.From, c.Timeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	addr, err := PrimaryAddr(conn.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", c.group))
	if err != nil {
		return nil, err
	}
	if node := c.lab.At(addr); node != nil {
		return node, nil
	}
	return nil, fmt.Errorf("the sentinel names %s, which is not in the lab", addr)
}

// Do runs a command on the primary. After any error the client looks for the primary anew.
func (c *Client) Do(args ...any) (Reply, error) {
	if err := c.Connect(); err != nil {
		return Reply{}, err
	}
	reply, err := c.conn.Do(args...)
	if err != nil {
		c.Close()
	}
	return reply, err
}

func (c *Client) increment(key string) error {
	if _, err := c.Do("INCR", key); err != nil || !c.Confirm {
		return err
	}
	replicas, err := c.Do("WAIT", 1, c.Timeout.Milliseconds()/2)
	if err == nil && replicas.Int() == 0 {
		return errors.New("no replica confirmed the write")
	}
	return err
}

// Close drops the client's connection.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}
