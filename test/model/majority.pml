/* A set of sentinels is a bit mask, and its newest voter is its highest bit. */

#define BIT(s) (1 << (s))
#define SIZE(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))
#define MAX(a, b) ((a) > (b) -> (a) : (b))

#ifdef NO_TIE_BREAK
#define WINS_TIE(some, set) true
#else
#define WINS_TIE(some, set) (((some) & (set)) > ((set) & ~(some)))
#endif

#define MAJORITY(some, set) (2 * SIZE((some) & (set)) + WINS_TIE(some, set) > SIZE(set))
