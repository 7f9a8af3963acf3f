package quickio

import "net"

// Offer implements Offerer.
func (c *quickConn) Offer(p []byte) int {
	if len(p) == 0 {
		return 0
	}
	if c.once == nil {
		c.once = func(fd uintptr) bool {
			c.out.try(fd)
			return true
		}
	}
	c.out.buf = p
	err := c.raw.Write(c.once)
	if c.out.buf = nil; err != nil || c.out.errno != 0 {
		return 0
	}
	return c.out.moved
}

// CloseWrite shuts down the sending half, as a TCP connection's does.
func (c *quickConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }
