package catalog

import (
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/resp"
)

// entry is an item of COMMAND as Redis 6.2 gives it: without subcommands.
func entry(name, flag string, first, last int64) resp.Value {
	return resp.Value{Items: []resp.Value{{Str: name}, {Int: -1}, {Items: []resp.Value{{Str: flag}}}, {Int: first}, {Int: last}, {Int: 1}}}
}

func TestLookup(t *testing.T) {
	table, err := Parse(resp.Value{Items: []resp.Value{
		entry("get", "readonly", 1, 1), entry("del", "write", 1, -1), entry("blpop", "write", 1, -2), entry("eval", "movablekeys", 0, 0),
		entry("xreadgroup", "movablekeys", 0, 0), entry("migrate", "movablekeys", 3, 3), entry("module.cmd", "movablekeys", 0, 0),
		entry("client", "admin", 0, 0), entry("script", "noscript", 0, 0), entry("shutdown", "admin", 0, 0), {},
	}})
	if err != nil {
		t.Fatal(err)
	}
	type facts struct {
		care    Care
		spread  Spread
		first   int
		several bool
	}
	for request, want := range map[string]facts{
		"GeT k":                                  {Shared, ByKey, 1, false},
		"GET":                                    {Shared, ByKey, 0, false},
		"DEL a":                                  {Shared, SplitCount, 1, false},
		"DEL a b":                                {Shared, SplitCount, 1, true},
		"BLPOP a 0":                              {Private, ByKey, 1, true},
		"EVAL s 0 a":                             {Shared, ByKey, 0, false},
		"EVAL s 2 a b":                           {Shared, ByKey, 3, true},
		"EVAL s 1":                               {Shared, ByKey, 0, false},
		"XREADGROUP GROUP streams c STREAMS k >": {Shared, ByKey, 5, false},
		"MIGRATE h p k 0 0":                      {Shared, Nowhere, 0, false},
		"module.cmd x":                           {Private, Anywhere, 0, false},
		"CLIENT setname x":                       {Session, Anywhere, 0, false},
		"CLIENT LIST":                            {Private, Nowhere, 0, false},
		"CLIENT REPLY off":                       {Refused, Nowhere, 0, false},
		"SCRIPT LOAD s":                          {Shared, AllSame, 0, false},
		"SCRIPT DEBUG yes":                       {Refused, Nowhere, 0, false},
		"SHUTDOWN":                               {Private, Nowhere, 0, false},
		strings.Repeat("x", 100):                 {Private, Anywhere, 0, false},
	} {
		args := resp.Args(strings.Fields(request)...)
		c := table.Lookup(args)
		got := facts{care: c.Care, spread: c.InCluster}
		if got.first, got.several = c.FirstKey(args); got != want {
			t.Errorf("%s: got %+v, want %+v", request, got, want)
		}
	}
}

func TestAStreamReadBlocksOnlyIfAsked(t *testing.T) {
	table, err := Parse(resp.Value{Items: []resp.Value{entry("get", "readonly", 1, 1), entry("xread", "blocking", 0, 0), entry("xreadgroup", "blocking", 0, 0)}})
	if err != nil {
		t.Fatal(err)
	}
	for request, want := range map[string]bool{
		"XREAD":                                          false,
		"XREAD COUNT 1 STREAMS block 0":                  false,
		"XREAD COUNT 1 Block 0 STREAMS k $":              true,
		"XREADGROUP GROUP block block STREAMS k >":       false,
		"XREADGROUP GROUP streams c BLOCK 0 STREAMS k >": true,
		"XREADGROUP BLOCK 0 GROUP g c STREAMS k >":       true,
	} {
		if c := table.Lookup(resp.Args(strings.Fields(request)...)); c.Blocking != want || (c.Care == Private) != want {
			t.Errorf("%s: got %+v, want blocking to be %v", request, c, want)
		}
	}
}

func TestASentinelIsNoDataNode(t *testing.T) {
	if _, err := Parse(resp.Value{Items: []resp.Value{entry("sentinel", "admin", 0, 0)}}); err == nil {
		t.Error("its commands were accepted")
	}
}
