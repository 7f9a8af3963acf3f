package rdb

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"testing/iotest"
)

var fixtures = []string{"redis-6.2.16", "redis-7.0.15", "redis-7.4.1", "valkey-8.0.1"}

func readFile(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFixturesEqualWhatTheirServersReported(t *testing.T) {
	for _, name := range fixtures {
		t.Run(name, func(t *testing.T) {
			file := readFile(t, name+".rdb")
			checkAgainstJSON(t, name, NewReader(iotest.OneByteReader(bytes.NewReader(file))), true)
			checkAgainstJSON(t, name, NewReader(bytes.NewReader(rewrite(t, file))), false)
		})
	}
}

func checkAgainstJSON(t *testing.T, name string, r *Reader, withActiveTimes bool) {
	t.Helper()
	var want struct {
		Version   int `json:"rdb_version"`
		Databases map[int]map[string]struct {
			Type     string
			ExpireAt int64 `json:"expire_at_ms"`
			Value    any
		}
	}
	if err := json.Unmarshal(readFile(t, name+".json"), &want); err != nil {
		t.Fatal(err)
	}
	err := each(r, func(e *Entry) {
		key := latin1(e.Key)
		w := want.Databases[e.DB][key]
		delete(want.Databases[e.DB], key)
		if w.Type != e.Kind.String() || w.ExpireAt != e.ExpireAt {
			t.Fatalf("%q is a %s expiring at %d, want a %s at %d", key, e.Kind, e.ExpireAt, w.Type, w.ExpireAt)
		}
		if e.Kind == KindSortedSet {
			for _, pair := range w.Value.([]any) {
				pair := pair.([]any)
				pair[1] = fmt.Sprint(parseScore([]byte(pair[1].(string))))
			}
		}
		var got any
		text, _ := json.Marshal(describe(&e.Value))
		if err := json.Unmarshal(text, &got); err != nil {
			t.Fatal(err)
		}
		if e.Kind == KindStream {
			var absent []string
			if want.Version < 10 {
				absent = []string{"max_deleted_entry_id", "entries_added", "entries_read"}
			}
			if want.Version < 11 || !withActiveTimes {
				absent = append(absent, "active_time_ms")
			}
			absent = append(absent, "recorded_first_entry_id")
			dropFields(got, absent)
			dropFields(w.Value, absent)
		}
		if !reflect.DeepEqual(got, w.Value) {
			t.Errorf("%q:\n got %.400v\nwant %.400v", key, fmt.Sprint(got), fmt.Sprint(w.Value))
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	for db, keys := range want.Databases {
		if len(keys) > 0 {
			t.Errorf("%d keys of database %d are missing", len(keys), db)
		}
	}
}

func dropFields(tree any, names []string) {
	switch tree := tree.(type) {
	case []any:
		for _, child := range tree {
			dropFields(child, names)
		}
	case map[string]any:
		for name, child := range tree {
			if slices.Contains(names, name) {
				delete(tree, name)
			}
			dropFields(child, names)
		}
	}
}

func latin1(p []byte) string {
	runes := make([]rune, len(p))
	for i, b := range p {
		runes[i] = rune(b)
	}
	return string(runes)
}

func latin1All(items [][]byte) []string {
	texts := []string{}
	for _, item := range items {
		texts = append(texts, latin1(item))
	}
	return texts
}

// describe puts v in the layout of testdata/README.md.
func describe(v *Value) any {
	items := latin1All(v.Items)
	switch v.Kind {
	case KindString:
		return latin1(v.String)
	case KindSet:
		slices.Sort(items)
	case KindHash:
		fields := map[string]string{}
		for pair := range slices.Chunk(items, 2) {
			fields[pair[0]] = pair[1]
		}
		return fields
	case KindSortedSet:
		var pairs [][]string
		for i, member := range items {
			pairs = append(pairs, []string{member, fmt.Sprint(v.Scores[i])})
		}
		slices.SortFunc(pairs, func(a, b []string) int {
			if x, y := parseScore([]byte(a[1])), parseScore([]byte(b[1])); x < y {
				return -1
			} else if x > y {
				return 1
			}
			return slices.Compare(a, b)
		})
		return pairs
	case KindStream:
		return describeStream(v.Stream)
	case KindList:
	}
	return items
}

func describeStream(st *Stream) any {
	type object = map[string]any
	id := func(id StreamID) string { return strconv.FormatUint(id.Ms, 10) + "-" + strconv.FormatUint(id.Seq, 10) }
	entries, groups := []any{}, []any{}
	for _, e := range st.Entries {
		entries = append(entries, []any{id(e.ID), latin1All(e.Fields)})
	}
	for _, g := range st.Groups {
		pending, consumers, held := []any{}, []any{}, map[int][]string{}
		for _, p := range g.Pending {
			held[p.Consumer] = append(held[p.Consumer], id(p.ID))
			pending = append(pending, object{
				"id": id(p.ID), "consumer": latin1(g.Consumers[p.Consumer].Name),
				"delivery_time_ms": p.DeliveredAt, "delivery_count": p.DeliveryCount,
			})
		}
		for i, c := range g.Consumers {
			consumers = append(consumers, object{
				"name": latin1(c.Name), "seen_time_ms": c.SeenAt, "active_time_ms": c.ActiveAt,
				"pending": append([]string{}, held[i]...),
			})
		}
		group := object{"name": latin1(g.Name), "last_delivered_id": id(g.LastID), "entries_read": nil, "pending": pending, "consumers": consumers}
		if g.EntriesRead >= 0 {
			group["entries_read"] = g.EntriesRead
		}
		groups = append(groups, group)
	}
	return object{
		"length": len(st.Entries), "last_generated_id": id(st.LastID), "max_deleted_entry_id": id(st.MaxDeletedID),
		"entries_added": st.EntriesAdded, "entries": entries, "groups": groups,
	}
}
