package fleettest

import (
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
	// Pinned, if set, is the one node that it connects to.
	Pinned *Process

	lab       *Lab
	sentinels []*Process
	asked     int
	conn      *Conn
}

// NewClient returns a client on the observer's host.
func (f *Fleet) NewClient() *Client {
	return &Client{From: f.Observer, Timeout: time.Second, lab: f.Lab, sentinels: f.Sentinels}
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
	addr, err := primaryAddr(conn.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", Group))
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

// Close drops the client's connection.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}
