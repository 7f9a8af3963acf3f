package command

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/picket-ha/picket/replstream/internal/store"
)

type scored struct {
	member []byte
	score  float64
}

// A combination is the arguments of ZUNION and its relatives.
type combination struct {
	op         setOperation
	sources    []store.Entry // sets count as sorted sets whose scores are 1
	weights    []float64
	aggregate  func(a, b float64) float64
	withScores bool
	limit      int64
}

// A combinationUse is what a command does with the result, which decides the options it takes.
type combinationUse uint8

const (
	forReply combinationUse = iota
	forStore
	forCount
)

// parseCombination reads the arguments from numkeys on.
func (s *Session) parseCombination(op setOperation, use combinationUse, rest options) (*combination, error) {
	numKeys, err := parseInt(rest.next())
	switch {
	case err != nil:
		return nil, err
	case numKeys < 1:
		return nil, errorf("at least 1 input key is needed for '%s' command", s.running.name)
	case numKeys > int64(len(rest)):
		return nil, errSyntax
	}
	c := &combination{op: op, aggregate: sumScores}
	for range numKeys {
		e := s.lookup(rest.next())
		if t := e.Type(); e.Exists() && t != store.TypeSet && t != store.TypeSortedSet {
			return nil, errWrongType
		}
		c.sources, c.weights = append(c.sources, e), append(c.weights, 1)
	}
	for weighs := op != difference && use != forCount; rest.more() && err == nil; {
		switch {
		case weighs && rest.with("weights", len(c.weights)):
			err = c.takeWeights(&rest)
		case weighs && rest.with("aggregate", 1):
			err = c.takeAggregate(&rest)
		case use == forReply && rest.flag("withscores"):
			c.withScores = true
		case use == forCount && rest.with("limit", 1):
			c.limit, err = parseAtLeast(rest.next(), 0, errNegativeLimit)
		default:
			err = errSyntax
		}
	}
	return c, err
}

func (c *combination) takeWeights(rest *options) (err error) {
	for i := range c.weights {
		if c.weights[i], err = parseFloat(rest.next()); err != nil {
			return errorf("weight value is not a float")
		}
	}
	return nil
}

func (c *combination) takeAggregate(rest *options) error {
	switch {
	case rest.flag("sum"):
		c.aggregate = sumScores
	case rest.flag("min"):
		c.aggregate = func(a, b float64) float64 { return either(b < a, b, a) }
	case rest.flag("max"):
		c.aggregate = func(a, b float64) float64 { return either(b > a, b, a) }
	default:
		return errSyntax
	}
	return nil
}

func sumScores(a, b float64) float64 { return zeroIfNaN(a + b) }

func zeroIfNaN(f float64) float64 { return either(math.IsNaN(f), 0, f) }

// weighted returns the score of a value of source i.
func (c *combination) weighted(i int, value []byte) float64 {
	if c.sources[i].Type() == store.TypeSet {
		return c.weights[i]
	}
	return float64(c.weights[i] * store.DecodeScore(value)) // the conversion rules out a fused multiply-add
}

// result is in order of rank, and borrows its members from the sources.
func (c *combination) result() (result []scored) {
	// Replicas compute the result for themselves, and floating-point sums
	// depend on their order, so it has to be the one Redis uses: by size.
	order := make([]int, len(c.sources))
	for i := range order {
		order[i] = i
	}
	if c.op == difference {
		order = order[:1]
	}
	slices.SortStableFunc(order, func(a, b int) int { return c.sources[a].Len() - c.sources[b].Len() })

	if c.op == union {
		result = c.union(order)
	} else {
		for _, member := range c.op.members(c.sources, 0) {
			result = append(result, scored{member, c.scoreInAll(member, order)})
		}
	}
	slices.SortFunc(result, func(a, b scored) int {
		return cmp.Or(cmp.Compare(a.score, b.score), bytes.Compare(a.member, b.member))
	})
	return result
}

func (c *combination) union(order []int) (result []scored) {
	places := map[string]int{}
	for _, i := range order {
		for member, value := range c.sources[i].Pairs().All() {
			score := zeroIfNaN(c.weighted(i, value))
			if at, seen := places[string(member)]; seen {
				result[at].score = c.aggregate(result[at].score, score)
			} else {
				places[string(member)] = len(result)
				result = append(result, scored{member, score})
			}
		}
	}
	return result
}

func (c *combination) scoreInAll(member []byte, order []int) (score float64) {
	for n, i := range order {
		value, _ := c.sources[i].Pairs().Get(member)
		if n == 0 {
			score = zeroIfNaN(c.weighted(i, value))
		} else {
			score = c.aggregate(score, c.weighted(i, value))
		}
	}
	return score
}

func combineSorted(op setOperation) Handler {
	return func(s *Session, args [][]byte) error {
		c, err := s.parseCombination(op, forReply, args[1:])
		if err != nil {
			return err
		}
		result := c.result()
		s.pairsHeader(len(result), c.withScores)
		for _, item := range result {
			s.replyScored(item.member, item.score, c.withScores)
		}
		return nil
	}
}

func storeSorted(op setOperation) Handler {
	return func(s *Session, args [][]byte) error {
		c, err := s.parseCombination(op, forStore, args[2:])
		if err != nil {
			return err
		}
		return s.storeScored(args[1], c.result())
	}
}

func zintercard(s *Session, args [][]byte) error {
	c, err := s.parseCombination(intersection, forCount, args[1:])
	if err != nil {
		return err
	}
	return s.count(len(intersection.members(c.sources, c.limit)))
}

func (s *Session) storeScored(key []byte, result []scored) error {
	for i := range result {
		result[i].member = s.keep(result[i].member) // the destination may be a source
	}
	return s.storeResult(key, len(result), zsetEvent, s.running.name, func(e *store.Entry) {
		for _, item := range result {
			e.SortedSet().Set(item.member, item.score)
		}
	})
}
