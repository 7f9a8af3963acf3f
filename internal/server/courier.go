package server

import "sync"

// maxPosts bounds the messages that wait for the courier.
const maxPosts = 1 << 16

// courier is the one goroutine that publishes posted messages and writes
// pushes, and it exists only while there is work. A goroutine for each of
// thousands of subscribers would crowd the scheduler just when a failover
// needs it; one also gathers a burst of events into a single write for each.
type courier struct {
	publishing sync.Mutex // keeps posts in order

	mu      sync.Mutex
	posts   []post
	visits  []*Conn
	running bool
}

type post struct{ channel, message string }

// Post publishes a message in the background, in the order of the calls. It
// takes constant time however many subscribers there are, unless the caller
// is maxPosts ahead: then it does the work itself, so that none is lost.
func (s *Server) Post(channel, message string) {
	q := &s.courier
	q.mu.Lock()
	q.posts = append(q.posts, post{channel, message})
	full := len(q.posts) >= maxPosts
	s.startCourier()
	q.mu.Unlock()
	if full {
		s.publishPosts()
	}
}

func (s *Server) schedule(c *Conn) {
	q := &s.courier
	q.mu.Lock()
	defer q.mu.Unlock()
	q.visits = append(q.visits, c)
	s.startCourier()
}

func (s *Server) startCourier() {
	if !s.courier.running {
		s.courier.running = true
		go s.runCourier()
	}
}

func (s *Server) runCourier() {
	// A message posted during a long round joins the writes still to be made.
	const visitsBetweenPosts = 64
	q := &s.courier
	for {
		s.publishPosts()
		q.mu.Lock()
		if len(q.visits) == 0 && len(q.posts) == 0 {
			q.visits, q.running = nil, false
			q.mu.Unlock()
			return
		}
		visits := q.visits[:min(len(q.visits), visitsBetweenPosts)]
		q.visits = q.visits[len(visits):]
		q.mu.Unlock()
		for _, c := range visits {
			c.deliverPushes()
		}
	}
}

func (s *Server) publishPosts() {
	q := &s.courier
	q.publishing.Lock()
	defer q.publishing.Unlock()
	q.mu.Lock()
	posts := q.posts
	q.posts = nil
	q.mu.Unlock()
	for _, p := range posts {
		s.Publish([]byte(p.channel), []byte(p.message))
	}
}
