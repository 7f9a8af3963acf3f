package sim

import "time"

type network struct {
	// cut counts the faults that stop what goes from one address to another.
	cut  map[[2]string]int
	loss float64
}

func (w *world) passes(from, to string) bool {
	return len(w.cut) == 0 || w.cut[[2]string{from, to}] == 0
}

func (w *world) connected(a, b string) bool { return w.passes(a, b) && w.passes(b, a) }

// delay is one way. Now and then a message is far later than its fellows.
func (w *world) delay() time.Duration {
	if w.loss > 0 && w.chance(0.02) {
		return w.upTo(downAfter / 2)
	}
	return w.RoundTrip*2/5 + w.upTo(w.RoundTrip/10)
}

// partition cuts some processes off from the rest. Its links may heal one by one.
func (w *world) partition(lasts time.Duration, inside func(addr string) bool) {
	var near, far []string
	place := func(addr string) {
		if inside(addr) {
			near = append(near, addr)
		} else {
			far = append(far, addr)
		}
	}
	for _, s := range w.sentinels {
		place(s.addr)
	}
	for _, n := range w.nodes {
		place(n.addr)
	}
	outward, inward, staged := w.chance(0.9), w.chance(0.9), w.chance(0.3)
	w.trace("fault: %v are cut off for %s; outward %t, inward %t, healing in stages %t", near, lasts, outward, inward, staged)
	for _, a := range near {
		for _, b := range far {
			heals := lasts
			if staged {
				heals += w.upTo(downAfter)
			}
			if outward {
				w.sever(a, b, heals)
			}
			if inward {
				w.sever(b, a, heals)
			}
		}
	}
	w.linksChanged()
	w.after(lasts, w.linksChanged)
	w.after(lasts+downAfter, w.linksChanged)
}

func (w *world) sever(from, to string, lasts time.Duration) {
	way := [2]string{from, to}
	w.cut[way]++
	w.after(lasts, func() {
		w.cut[way]--
		if w.cut[way] <= 0 {
			delete(w.cut, way)
		}
	})
}

func (w *world) linksChanged() {
	for _, s := range w.sentinels {
		w.after(w.upTo(downAfter), s.checkLinks)
	}
}
