package workload

import "strings"

// junk replaces arguments. It holds no small positive number, which as a
// lifetime would make keys expire in the middle of a test.
var junk = []string{"", "junk", "-1", "0", "1.5", "9223372036854775807", "-9223372036854775808", "9223372036854775808", "nan"}

var rules = map[string][]string{
	"<string>": {"string#0..4"},
	"<number>": {"number#0..2"},
	"<hash>":   {"hash#0..3"},
	"<list>":   {"list#0..3"},
	"<set>":    {"set#0..3"},
	"<zset>":   {"zset#0..3"},
	"<stream>": {"stream#0..2"},
	"<lex>":    {"lex#0..1"}, // all scores are equal here, or ranges by name would be undefined
	"<key>":    {"<string>", "<number>", "<hash>", "<list>", "<set>", "<zset>", "<stream>", "other#0..9"},
	"<scored>": {"<zset>", "<zset>", "<set>"},
	"<db>":     {"0", "0", "0", "1", "15"},

	"<value>":   {"<member>", "<member>", "#-1000..1000", "<score>", "''", "\x00\xff\x80", "9223372036854775806", strings.Repeat("long", 40)},
	"<member>":  {"m#0..7", "m#0..7", "m#0..7", "#0..5", "#0..5", "<many>"},
	"<many>":    {"m#0..400", "#0..400"},
	"<wide>":    {"<member>", "<member>", "<member>", strings.Repeat("wide", 20)},
	"<pair>":    {"<member> <value>"},
	"<pairs>":   {"<many> <member>"},
	"<setting>": {"<string> <value>"},
	"<int>":     {"#-10..10", "#-10..10", "#-100000..100000", "9223372036854775807"},
	"<index>":   {"#-4..4", "#-4..4", "#-200..200", "0", "-1"},
	"<count>":   {"#0..4", "#1..3", "#1..150"},
	"<score>":   {"#-5..5", "#-5..5", "#-5..5", "#0..9_.25", "0.1", "1e3", "-2.5e-3", "inf", "-inf", "1234567890123456789"},
	"<entry>":   {"<score> <member>"},
	"<entries>": {"#-20..20 <many>"},
	"<level>":   {"0 <member>", "0 <many>"},
	"<bound>":   {"<score>", "(_<score>", "-inf", "+inf"},
	"<name>":    {"[_<member>", "(_<member>", "[_<member>", "(_<member>", "-", "+", "-", "+", "m"},
	"<limit>":   {"LIMIT #-1..3 #-1..4"},
	"<side>":    {"LEFT", "RIGHT"},
	"<pattern>": {"*", "m*", "*1", "?", "[ls]*[0-2]"},
	"<counted>": {"COUNT <count>"},

	"<seconds>": {"#100000..200000"},
	"<ms>":      {"#100000000..200000000"},
	"<unix>":    {"#4102444800..4102444803"},
	"<unixms>":  {"#4102444800000..4102444803000"},
	"<expiry>":  {"EX <seconds>", "PX <ms>", "EXAT <unix>", "PXAT <unixms>"},

	"<field>":    {"i#1..16", "u#1..16", "i64", "u63"},
	"<offset>":   {"#0..100", "#_#0..5"},
	"<bitfield>": {"GET <field> <offset>", "SET <field> <offset> <int>", "INCRBY <field> <offset> <int>", "OVERFLOW WRAP|SAT"},
	"<bitrange>": {"<index> <index>", "<index> <index> BIT|BYTE"},

	"<lists>":    {"1 <list>", "2 <list> <list>"},
	"<zsets>":    {"1 <zset>", "2 <zset> <zset>"},
	"<sources>":  {"1 <scored>", "2 <scored> <scored>", "3 <scored> <scored> <scored>"},
	"<weighted>": {"<sources>", "<sources> AGGREGATE SUM|MIN|MAX", "2 <scored> <scored> WEIGHTS <score> #1..3"},
	"<range>":    {"<index> <index> ?REV", "<bound> <bound> BYSCORE ?REV ?<limit>"},
	"<lpos>":     {"RANK #-3..3", "COUNT #0..3", "MAXLEN #0..20", "RANK|COUNT|MAXLEN|junk -1|junk"},
	"<sorting>":  {"DESC", "<limit>", "GET #", "GET string*", "GET hash*->m1"},

	"<id>":       {"#0..30_-#0..2", "#0..30"},
	"<idbound>":  {"<id>", "(_<id>", "-", "+"},
	"<group>":    {"group#0..1"},
	"<consumer>": {"consumer#0..2"},
	"<trim>":     {"MAXLEN #2..30", "MAXLEN = #0..30", "MINID #0..10"},
	"<claiming>": {"FORCE", "JUSTID", "RETRYCOUNT #0..5", "IDLE #0..1000", "TIME #1..1000", "LASTID <id>"},
}

// The templates are explained at [Generator.expand]. One that starts with an
// exclamation mark is never made wrong.
var repeatable = lines(`
	GET <string>
	SET <key> <value>
	SET <string> <value> ?NX|XX ?GET ?<expiry>
	SET <string> <value> ?GET KEEPTTL
	SET <number> <int>
	SETNX <string> <value>
	SETEX <string> <seconds> <value>
	PSETEX <string> <ms> <value>
	GETSET <string> <value>
	GETDEL <string>
	GETEX <string> ?<expiry>|PERSIST
	MGET +<key>
	MSET|MSETNX +<setting>
	STRLEN <string>
	APPEND <string> <value>
	GETRANGE|SUBSTR <string> <index> <index>
	SETRANGE <string> #0..40 <value>
	INCR|DECR <number>
	INCRBY|DECRBY <number> <int>
	INCRBYFLOAT <number> <score>
	LCS <string> <string> ?LEN
	LCS <string> <string> IDX MINMATCHLEN #0..2 ?WITHMATCHLEN

	GETBIT <string> #0..200
	SETBIT <string> #0..200 0|1
	BITCOUNT <string> ?<bitrange>
	BITPOS <string> 0|1 ?<index>|<bitrange>
	BITOP AND|OR|XOR|NOT <string> +<string>
	BITFIELD <string> +<bitfield> ?<bitfield>
	!BITFIELD <string> INCRBY u8 #_#30..31 1 OVERFLOW FAIL +<bitfield>
	BITFIELD_RO <string> GET <field> <offset> ?<bitfield>

	DEL|UNLINK <key> ?<key>
	DEL <string>|<number> other#0..9
	EXISTS|TOUCH +<key>
	TYPE <key>
	RENAME|RENAMENX <key> other#0..9
	COPY <key> other#0..9 ?REPLACE
	COPY <key> other#0..9 DB <db>
	MOVE <key> <db>
	KEYS <pattern>
	DBSIZE
	RANDOMKEY
	!SCAN 0 COUNT 100000 MATCH <pattern> TYPE string|list|zset
	SELECT <db>
	EXPIRE <key> <seconds> ?NX|XX
	PEXPIRE <key> <ms>
	EXPIREAT <key> <unix> ?NX|XX|GT|LT ?XX|GT
	PEXPIREAT <key> <unixms> ?GT|LT
	PERSIST <key>
	TTL|PTTL|EXPIRETIME|PEXPIRETIME <key>
	!SORT|SORT_RO <list>|<set>|<zset> ?ALPHA ?<sorting> ?<sorting>
	!SORT <list>|<zset> BY number* ?<sorting> ?<sorting>
	!SCAN junk|0 COUNT 0|junk
	!ZSCAN|HSCAN <key> junk|0 COUNT|TYPE 0
	!SORT <list>|<set> ALPHA ?DESC ?<limit> STORE <list>
	ECHO <value>
	PUBLISH news <value>

	HSET|HMSET <hash> +<pair>
	HSET <hash> +<pair>
	HSET <hash> *<pairs>
	HSETNX <hash> <pair>
	HGET|HEXISTS|HSTRLEN <hash> <member>
	HMGET|HDEL <hash> +<member>
	HLEN|HGETALL|HKEYS|HVALS|HRANDFIELD <hash>
	HINCRBY <hash> <member> <int>
	HINCRBYFLOAT <hash> <member> <score>
	HRANDFIELD <hash> <index> ?WITHVALUES
	!HSCAN <hash> 0 COUNT 100000 MATCH <pattern>

	LPUSH|RPUSH <list> +<wide>
	LPUSH|RPUSH <list> +<member>|#0..5
	LPUSHX|RPUSHX <list> +<member>
	RPUSH <list> *<many>
	LPOP|RPOP <list> ?<count>
	LMPOP <lists> <side> ?<counted>
	LMOVE <list> <list> <side> <side>
	RPOPLPUSH <list> <list>
	LLEN <list>
	LINDEX <list> <index>
	LRANGE|LTRIM <list> <index> <index>
	!LPOS <list> <member> ?<lpos> ?<lpos>
	LSET <list> <index> <member>
	LINSERT <list> BEFORE|AFTER <member> <member>
	LREM <list> #-2..2 <member>

	SADD <set> +<wide>
	SADD <set> +<member>
	SADD <set> *<many>
	SREM|SMISMEMBER <set> +<member>
	SCARD|SMEMBERS|SRANDMEMBER <set>
	SISMEMBER <set> <member>
	SMOVE <set> <set> <member>
	!SPOP <set> 0|100000|-1
	SRANDMEMBER <set> <index>
	!SSCAN <set> 0 COUNT 100000 MATCH <pattern>
	SINTER|SUNION|SDIFF +<set>
	SINTERSTORE|SUNIONSTORE|SDIFFSTORE <set> +<set>
	SINTERCARD 2 <set> <set> LIMIT #0..3

	ZADD <zset> +<entry>
	ZADD <zset> <score> <wide>
	ZADD <zset> ?NX|XX ?GT|LT ?CH +<entry>
	ZADD <zset> ?NX|XX|GT|LT INCR <entry>
	ZADD <zset> *<entries>
	ZINCRBY <zset> <entry>
	ZREM|ZMSCORE <zset> +<member>
	ZCARD|ZRANDMEMBER <zset>
	ZSCORE|ZRANK|ZREVRANK <zset> <member>
	ZCOUNT|ZREMRANGEBYSCORE <zset> <bound> <bound>
	ZREMRANGEBYRANK <zset> <index> <index>
	ZRANGE <zset> <range> ?WITHSCORES
	ZRANGESTORE <zset> <zset> <range>
	ZREVRANGE <zset> <index> <index> ?WITHSCORES
	ZRANGEBYSCORE|ZREVRANGEBYSCORE <zset> <bound> <bound> ?WITHSCORES ?<limit>
	ZPOPMIN|ZPOPMAX <zset> ?<count>
	ZMPOP <zsets> MIN|MAX ?<counted>
	ZRANDMEMBER <zset> <index> ?WITHSCORES
	!ZSCAN <zset> 0 COUNT 100000 MATCH <pattern>
	ZINTER|ZUNION <weighted> ?WITHSCORES
	ZINTERSTORE|ZUNIONSTORE <zset> <weighted>
	ZDIFF <sources> ?WITHSCORES
	ZDIFFSTORE <zset> <sources>
	ZINTERCARD <sources> LIMIT #0..3
	!ZADD <lex> +<level>
	!ZADD lex1 *<level>
	!ZLEXCOUNT|ZREMRANGEBYLEX <lex> <name> <name>
	!ZRANGEBYLEX|ZREVRANGEBYLEX <lex> <name> <name> ?<limit>
	!ZRANGE <lex> <name> <name> BYLEX ?REV ?<limit>

	XADD <stream> ?NOMKSTREAM ?<trim> <id> +<pair>
	XADD <stream> #0..30_-* <pair>
	XADD <stream> 30-* <pair>
	XADD <stream> #0..15_-* <pair>
	XTRIM <stream> <trim>
	XDEL <stream> +<id>
	XSETID <stream> <id>
	XSETID <stream> <id> ENTRIESADDED #0..50 MAXDELETEDID <id>
	XLEN <stream>
	XRANGE|XREVRANGE <stream> <idbound> <idbound> ?<counted>
	XREAD ?<counted> STREAMS <stream> <stream> <id> <id>|$
	XGROUP CREATE <stream> <group> 0|0|$|<id> ?MKSTREAM
	XGROUP CREATE <stream> <group> 0 MKSTREAM
	XGROUP SETID <stream> <group> 0|$|<id>
	XGROUP SETID <stream> <group> <id> ENTRIESREAD #0..9
	XGROUP CREATECONSUMER|DELCONSUMER <stream> <group> <consumer>
	XGROUP DESTROY <stream> group1
	XREADGROUP GROUP <group> <consumer> ?<counted> STREAMS <stream> >
	XREADGROUP GROUP <group> <consumer> ?NOACK STREAMS <stream> <stream> > >
	XREADGROUP GROUP <group> <consumer> ?<counted> STREAMS <stream> 0|<id>
	XACK <stream> <group> +<id>
	XPENDING <stream> <group>
	XPENDING <stream> <group> - <idbound> <count> ?<consumer>
	XCLAIM <stream> <group> <consumer> 0 +<id> +<id> ?<claiming> ?<claiming>
	XAUTOCLAIM <stream> <group> <consumer> 0 0|<idbound> ?<counted> ?JUSTID
	XINFO STREAM <stream> ?FULL
	XINFO GROUPS <stream>
	XINFO CONSUMERS <stream> <group>
`)

// blocking commands are sent only inside transactions, where they do not wait.
var blocking = lines(`
	BLPOP|BRPOP +<list> 0.01
	BLMPOP 0 <lists> <side> ?<counted>
	BLMOVE <list> <list> <side> <side> 1
	BRPOPLPUSH <list> <list> 0
	BZPOPMIN|BZPOPMAX +<zset> 0
	BZMPOP 0.5 <zsets> MIN|MAX ?<counted>
	XREAD BLOCK 0 STREAMS <stream> <id>|$
	XREADGROUP GROUP <group> <consumer> BLOCK 10 STREAMS <stream> >
`)

var rare = lines(`
	FLUSHDB ?SYNC|ASYNC
	FLUSHALL
	SWAPDB <db> <db>
	SWAPDB 1 15
`)

var unrepeatable = lines(`
	SPOP <set> ?<count>
	XADD <stream> * +<pair>
	XADD <stream> MAXLEN ~ #0..5 * <pair>
	XTRIM <stream> MINID ~ <id> LIMIT 1000
	SET <string> <value> PX #1..20
	PEXPIRE <key> #-5..20
`)

func lines(text string) (templates []string) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			templates = append(templates, line)
		}
	}
	return templates
}
