package wire

import (
	"testing"

	"pgregory.net/rapid"
)

const redisHello = "10.0.0.5,26379,0123456789abcdef0123456789abcdef01234567,7,mymaster,10.0.0.1,6379,3"

func TestParseHello(t *testing.T) {
	got, err := ParseHello(redisHello)
	want := Hello{"10.0.0.5:26379", "0123456789abcdef0123456789abcdef01234567", 7, "mymaster", "10.0.0.1:6379", 3}
	if err != nil || got != want {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, bad := range []string{
		"", redisHello + ",extra", "h,0,id,1,g,h,1,1", "h,1,id,-1,g,h,1,1", "h,1,,1,g,h,1,1", "h\nsentinel myid x,1,id,1,g,h,1,1",
	} {
		if _, err := ParseHello(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestHelloSurvivesTheWire(t *testing.T) {
	addr := rapid.Custom(func(t *rapid.T) string {
		host := rapid.SampledFrom([]string{"10.1.2.3", "::1", "fe80::1%eth0", "redis-0.redis.svc"}).Draw(t, "host")
		return JoinAddr(host, rapid.IntRange(1, 65535).Draw(t, "port"))
	})
	rapid.Check(t, func(t *rapid.T) {
		sent := Hello{
			addr.Draw(t, "addr"), rapid.StringMatching("[0-9a-f]{40}").Draw(t, "id"), rapid.Uint64().Draw(t, "epoch"),
			rapid.StringMatching("[^,]*").Draw(t, "group"), addr.Draw(t, "primary"), rapid.Uint64().Draw(t, "config"),
		}
		if got, err := ParseHello(sent.String()); err != nil || got != sent {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzParseHello(f *testing.F) {
	f.Add(redisHello)
	f.Add("::1,1,a,0,,host,65535,18446744073709551615")
	f.Fuzz(func(t *testing.T, payload string) {
		hello, err := ParseHello(payload)
		if err != nil {
			return
		}
		if again, err := ParseHello(hello.String()); err != nil || again != hello {
			t.Fatalf("%+v came back as %+v, %v", hello, again, err)
		}
	})
}
