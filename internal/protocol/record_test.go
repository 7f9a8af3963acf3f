package protocol

import (
	"encoding/base64"
	"reflect"
	"strings"
	"testing"
)

var wholeRecord = Record{
	Epoch: 2, Primary: "10.0.0.1:6379", Leader: "a",
	Chain:  Chain{{ID: "old"}, {ID: "new", Parent: "old", Fork: 100, Epoch: 2}},
	Voters: Voters{Ballot: 1, By: "a", Set: voters("abc")},
	Nodes:  []RecordedNode{{Addr: "10.0.0.1:6379", Member: "m"}},
}

func TestRecordText(t *testing.T) {
	if got, err := ParseRecord(wholeRecord.String()); err != nil || !reflect.DeepEqual(got, wholeRecord) {
		t.Errorf("it came back as %+v, %v", got, err)
	}
	for name, text := range map[string]string{
		"nothing":          "",
		"no base64":        "{}",
		"no primary":       Record{Epoch: 1}.String(),
		"a long chain":     Record{Primary: "p", Chain: make(Chain, MaxChain+1)}.String(),
		"a nameless voter": Record{Primary: "p", Voters: Voters{Set: make([]Voter, 1)}}.String(),
		"too many bytes":   Record{Primary: strings.Repeat("p", maxRecordBytes)}.String(),
	} {
		if _, err := ParseRecord(text); err == nil {
			t.Errorf("a record with %s was accepted", name)
		}
	}
}

func TestALaterDecisionOutdatesARecord(t *testing.T) {
	for name, decide := range map[string]func(*Record){
		"epoch":   func(r *Record) { r.Epoch++ },
		"history": func(r *Record) { r.Chain = r.Chain.With(History{ID: "newer"}) },
		"voters":  func(r *Record) { r.Voters.Ballot++ },
	} {
		later := wholeRecord
		decide(&later)
		if !later.Outdates(wholeRecord) || wholeRecord.Outdates(later) || later.Outdates(later) {
			t.Errorf("a later %s does not order two records", name)
		}
	}
}

// The input is tried in base64 too, or the fuzzer would seldom get as far as the JSON.
func FuzzParseRecord(f *testing.F) {
	for _, text := range []string{wholeRecord.String(), `{"primary":"p","chain":[{"id":"a"}],"voters":{"ballot":1,"set":[{"identity":"a"}]}}`, "null"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, input string) {
		for _, text := range []string{input, base64.RawURLEncoding.EncodeToString([]byte(input))} {
			r, err := ParseRecord(text)
			if err != nil || len(r.String()) > maxRecordBytes {
				continue
			}
			again, err := ParseRecord(r.String())
			if err != nil || again.Outdates(r) || r.Outdates(again) || again.Primary != r.Primary || again.Voters.String() != r.Voters.String() {
				t.Errorf("%+v came back as %+v, %v", r, again, err)
			}
		}
	})
}
