package store

import "slices"

const nodeFanout = 64

// A sequence is a list that inserts, deletes and finds by position in
// logarithmic time: a B+tree whose nodes count what lies below them. If its
// items are kept in order, search finds a position by value.
type sequence[T any] struct {
	root node[T]
}

type node[T any] struct {
	items    []T // a leaf's items, or else the first item below each child
	children []*node[T]
	count    int
	epoch    uint64 // if it is not the root's, a frozen sequence may share the node
}

func (s *sequence[T]) len() int { return s.root.count }

// freeze returns, in constant time, a sequence for reading that later changes
// to s do not affect.
func (s *sequence[T]) freeze() sequence[T] {
	frozen := *s
	s.root = s.root.copyFor(s.root.epoch + 1)
	return frozen
}

func (n *node[T]) copyFor(epoch uint64) node[T] {
	return node[T]{slices.Clone(n.items), slices.Clone(n.children), n.count, epoch}
}

// edit returns a child for changing. n must be the root, or come from edit.
func (n *node[T]) edit(child int) *node[T] {
	if n.children[child].epoch != n.epoch {
		own := n.children[child].copyFor(n.epoch)
		n.children[child] = &own
	}
	return n.children[child]
}

func (s *sequence[T]) at(i int) T {
	leaf, offset := s.leafAt(i)
	return leaf.items[offset]
}

func (s *sequence[T]) set(i int, item T) {
	n := &s.root
	for n.children != nil {
		var child int
		if child, i = n.locate(i); i == 0 {
			n.items[child] = item
		}
		n = n.edit(child)
	}
	n.items[i] = item
}

func (s *sequence[T]) leafAt(i int) (*node[T], int) {
	n := &s.root
	for n.children != nil {
		var child int
		child, i = n.locate(i)
		n = n.children[child]
	}
	return n, i
}

// locate turns a position below n into a child and a position below that.
func (n *node[T]) locate(i int) (child, offset int) {
	if i < n.count/2 {
		for ; i >= n.children[child].count; child++ {
			i -= n.children[child].count
		}
		return child, i
	}
	start := n.count
	for child = len(n.children) - 1; ; child-- {
		if start -= n.children[child].count; i >= start {
			return child, i - start
		}
	}
}

// search returns the first position whose item satisfies reached, or the
// length. reached must be false up to some position and true from there on.
func (s *sequence[T]) search(reached func(T) bool) int {
	position := 0
	for n := &s.root; ; {
		low, high := 0, len(n.items)
		for low < high {
			if middle := (low + high) / 2; reached(n.items[middle]) {
				high = middle
			} else {
				low = middle + 1
			}
		}
		if n.children == nil || low == 0 {
			return position + low
		}
		for _, child := range n.children[:low-1] {
			position += child.count
		}
		n = n.children[low-1]
	}
}

// walk visits the positions from start up to end, or the same ones backwards,
// until visit returns false.
func (s *sequence[T]) walk(start, end int, backwards bool, visit func(T) bool) {
	for start < end {
		if backwards {
			leaf, i := s.leafAt(end - 1)
			for ; i >= 0 && start < end; i, end = i-1, end-1 {
				if !visit(leaf.items[i]) {
					return
				}
			}
			continue
		}
		leaf, i := s.leafAt(start)
		for ; i < len(leaf.items) && start < end; i, start = i+1, start+1 {
			if !visit(leaf.items[i]) {
				return
			}
		}
	}
}

func (s *sequence[T]) insert(i int, item T) {
	right := s.root.insert(i, item)
	if right == nil {
		return
	}
	left := s.root
	s.root = node[T]{
		items:    []T{left.items[0], right.items[0]},
		children: []*node[T]{&left, right},
		count:    left.count + right.count,
		epoch:    left.epoch,
	}
}

// insert returns n's new right sibling if n had to split.
func (n *node[T]) insert(i int, item T) (right *node[T]) {
	var sibling *node[T]
	if n.children != nil {
		child, offset := n.locate(i)
		sibling = n.edit(child).insert(offset, item)
		n.items[child] = n.children[child].items[0]
		if sibling == nil {
			n.count++
			return nil
		}
		i, item = child+1, sibling.items[0]
	}

	target, total := n, n.count+1
	if len(n.items) == nodeFanout {
		// Splitting at an end keeps nodes full when items arrive in order.
		cut := nodeFanout / 2
		if i == 0 || i == nodeFanout {
			cut = i
		}
		right = n.cut(cut)
		if i > cut || cut == nodeFanout {
			target, i = right, i-cut
		}
	}
	target.items = slices.Insert(target.items, i, item)
	if sibling != nil {
		target.children = slices.Insert(target.children, i, sibling)
	}
	n.count = total
	if right != nil {
		right.recount()
		n.count -= right.count
	}
	return right
}

// cut moves everything from position at on into a new node.
func (n *node[T]) cut(at int) *node[T] {
	right := &node[T]{items: append(make([]T, 0, nodeFanout), n.items[at:]...), epoch: n.epoch}
	n.items = slices.Delete(n.items, at, len(n.items))
	if n.children != nil {
		right.children = append(make([]*node[T], 0, nodeFanout), n.children[at:]...)
		n.children = slices.Delete(n.children, at, len(n.children))
	}
	return right
}

func (n *node[T]) recount() {
	if n.children == nil {
		n.count = len(n.items)
		return
	}
	n.count = 0
	for _, child := range n.children {
		n.count += child.count
	}
}

func (s *sequence[T]) remove(i int) T {
	item := s.root.remove(i)
	for len(s.root.children) == 1 {
		s.root = *s.root.edit(0)
	}
	return item
}

func (n *node[T]) remove(i int) T {
	if n.children == nil {
		item := n.items[i]
		n.count--
		n.items = slices.Delete(n.items, i, i+1)
		return item
	}
	child, offset := n.locate(i)
	n.count--
	item := n.edit(child).remove(offset)
	if n.children[child].count == 0 {
		n.dropChild(child)
		return item
	}
	n.items[child] = n.children[child].items[0]
	if !n.mergeChildren(child) {
		n.mergeChildren(child - 1)
	}
	return item
}

// mergeChildren joins children i and i+1 if together they fill half a node at most.
func (n *node[T]) mergeChildren(i int) bool {
	if i < 0 || i+1 >= len(n.children) {
		return false
	}
	if len(n.children[i].items)+len(n.children[i+1].items) > nodeFanout/2 {
		return false
	}
	left, right := n.edit(i), n.children[i+1]
	left.items = append(left.items, right.items...)
	left.children = append(left.children, right.children...)
	left.count += right.count
	n.dropChild(i + 1)
	return true
}

func (n *node[T]) dropChild(i int) {
	n.items = slices.Delete(n.items, i, i+1)
	n.children = slices.Delete(n.children, i, i+1)
}
