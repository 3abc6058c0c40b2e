package pipeline_test

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/planner"
)

func TestCanonicalForm(t *testing.T) {
	p := pipeline.Get()
	match := pipeline.IDMatch{Port: 300, Mask: planner.Header{0: 1 << 16}, Priority: 2}
	want := &p4v1.TableEntry{TableId: p.HighIDs.ID, Priority: 2, Match: []*p4v1.FieldMatch{
		{FieldId: 1, Exact: &p4v1.Exact{Value: []byte{1, 44}}},
		{FieldId: 2, Ternary: &p4v1.Ternary{Value: []byte{0}, Mask: []byte{1}}},
	}}
	key := p.IDKey(match)
	if got := key.Entry(pipeline.Call{}); !proto.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := p.IDMatch(key); got != match {
		t.Errorf("got %+v back, want %+v", got, match)
	}
}

// FuzzDecode checks that whatever decodes is written back as the same entry.
func FuzzDecode(f *testing.F) {
	p := pipeline.Get()
	for key, call := range map[pipeline.Key]pipeline.Call{
		p.CopyKey(7, 300): pipeline.HeaderCall(p.SetHeader, planner.Header{1, 2, 3, 4}),
		p.IDKey(pipeline.IDMatch{Port: 9, Value: planner.Header{1}, Mask: planner.Header{3, 0, 1}, Priority: 1}): {Action: p.NoAction},
	} {
		seed, err := proto.Marshal(key.Entry(call))
		if err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	decode := func(entry *p4v1.TableEntry) (key pipeline.Key, call pipeline.Call, err error) {
		if key, err = p.DecodeKey(entry); err == nil {
			call, err = p.DecodeCall(key.Table, entry.Action.GetAction())
		}
		return key, call, err
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = pipeline.Parse(data) // it must not panic either
		var entry p4v1.TableEntry
		if proto.Unmarshal(data, &entry) != nil {
			return
		}
		if key, call, err := decode(&entry); err == nil {
			if key2, call2, err := decode(key.Entry(call)); key2 != key || call2 != call || err != nil {
				t.Errorf("%v came back as %v: %v", &entry, key.Entry(call), err)
			}
		}
	})
}
