package workload

import "strconv"

// scripts pairs Lua with a template of what follows it in EVAL.
var scripts = [][2]string{
	{`return redis.call('INCRBY', KEYS[1], ARGV[1])`, "1 <number> <int>"},
	{`if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end
	  return redis.call('SET', KEYS[1], ARGV[1])`, "1 <string> <member>"},
	{`local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, 3)
	  for _, job in ipairs(due) do redis.call('ZREM', KEYS[1], job) redis.call('RPUSH', KEYS[2], job) end
	  return due`, "2 <zset> <list> <bound>"},
	{`redis.call('HSET', KEYS[1], 'json', cjson.encode(ARGV), 'packed', cmsgpack.pack(ARGV))
	  return redis.pcall('LLEN', KEYS[2])`, "2 <hash> <key> +<value>"},
	{`redis.call('SADD', KEYS[1], ARGV[2]) redis.call('SELECT', ARGV[1])
	  return redis.call('APPEND', KEYS[2], ARGV[2])`, "2 <set> <string> <db> <member>"},
	{`redis.call('LPUSH', KEYS[1], #ARGV[1]) error('after a write')`, "1 <list> <value>"},
}

// runCommands takes commands as arguments, each after its number of words, and
// leaves some out at random.
const runCommands = `
	local at = 1
	while ARGV[at] do
		local last = at + ARGV[at]
		if math.random(5) > 1 then redis.pcall(unpack(ARGV, at + 1, last)) end
		at = last + 1
	end`

func (g *Generator) script() []string {
	if !g.byChance || g.random.IntN(2) == 0 {
		script := pick(g, scripts)
		return g.expand([]string{pick(g, []string{"EVAL", "EVAL", "EVAL", "EVAL_RO"}), script[0]}, script[1])
	}
	args := []string{"EVAL", runCommands, "0"}
	for range 1 + g.random.IntN(4) {
		command := g.command(pick(g, [][]string{g.templates, unrepeatable}))
		args = append(append(args, strconv.Itoa(len(command))), command...)
	}
	return args
}
