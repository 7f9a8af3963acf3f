package relay

// fifo is a queue of requests on a ring.
type fifo struct {
	ring        []*request // its length is a power of two
	first, size int
}

func (q *fifo) at(i int) *request { return q.ring[(q.first+i)&(len(q.ring)-1)] }

// front returns nil if the queue is empty.
func (q *fifo) front() *request {
	if q.size == 0 {
		return nil
	}
	return q.ring[q.first]
}

func (q *fifo) push(r *request) {
	if q.size == len(q.ring) {
		ring := make([]*request, max(2*q.size, 4))
		for i := range q.size {
			ring[i] = q.at(i)
		}
		q.ring, q.first = ring, 0
	}
	q.ring[(q.first+q.size)&(len(q.ring)-1)] = r
	q.size++
}

func (q *fifo) pop() *request {
	r := q.ring[q.first]
	q.ring[q.first], q.first = nil, (q.first+1)&(len(q.ring)-1)
	q.size--
	return r
}
