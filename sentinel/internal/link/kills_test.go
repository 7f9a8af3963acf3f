package link

import (
	"slices"
	"testing"
)

func TestOnlyProxiesAndNewcomersAreSpared(t *testing.T) {
	const clients = "id=3 addr=a:1 name=app age=9 cmd=get user=default\n" +
		"id=4 addr=a:2 name= age=0 cmd=NULL user=default\n" +
		"id=5 addr=a:3 name= age=60 cmd=NULL user=default\n" +
		"id=6 addr=a:4 name=picket-proxy-not age=0 cmd=set user=default\n"
	for list, want := range map[string]bool{clients: false, clients + "id=7 addr=a:5 name=picket-proxy age=5 cmd=incr user=default\n": true} {
		if others, _, proxied := sortClients(list); proxied != want || !slices.Equal(others, []string{"3", "5", "6"}) {
			t.Errorf("got %v and %v from\n%s", others, proxied, list)
		}
	}
}

func TestAProxysSubscribersAndReplicationAreSpared(t *testing.T) {
	others, subscribers, _ := sortClients("id=1 name= flags=N \nid=2 name= flags=P \nid=3 name=picket-proxy flags=P \nid=4 name= flags=S \n")
	if !slices.Equal(others, []string{"1"}) || !slices.Equal(subscribers, []string{"2"}) {
		t.Errorf("it would disconnect %v and the subscribers %v", others, subscribers)
	}
}
