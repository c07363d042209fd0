package linearize

import (
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
)

func TestCheck(t *testing.T) {
	put := func(data, id string) Op { return Op{Kind: Put, Data: data, Outcome: OK, Saw: []Version{{ID: id}}} }
	get := func(id, data string) Op { return Op{Kind: Get, ID: id, Outcome: OK, Saw: []Version{{Data: data}}} }
	remove := func(id string) Op { return Op{Kind: Delete, ID: id, Outcome: OK} }
	list := func(saw ...Version) Op { return Op{Kind: ListVersions, Outcome: OK, Saw: saw} }
	lost := Op{Kind: Put, Data: "x", Outcome: Unknown}
	create := Op{Kind: Put, Data: "c", IfAbsent: true, Outcome: OK}
	suspend := Op{Kind: SetVersioning, Data: string(meta.Suspended), Outcome: OK}

	for name, c := range map[string]struct {
		legal bool
		ops   []Op
	}{
		"roll back":                   {true, []Op{put("a", "1"), put("b", "2"), remove("2"), get("", "a")}},
		"stale read":                  {false, []Op{put("a", "1"), put("b", "2"), get("", "a")}},
		"lost version":                {false, []Op{put("a", "1"), put("b", "2"), list(Version{ID: "2"})}},
		"deleted version comes back":  {false, []Op{put("a", "1"), remove("1"), get("1", "a")}},
		"wrong bytes":                 {false, []Op{put("a", "1"), get("1", "b")}},
		"unknown put lands late":      {true, []Op{lost, list(), list(Version{ID: "9", Data: "x"}), get("9", "x")}},
		"unknown put comes and goes":  {false, []Op{lost, get("", "x"), list()}},
		"failed put shows":            {false, []Op{{Kind: Put, Data: "x", Outcome: Failed}, get("", "x")}},
		"two creators win":            {false, []Op{create, create}},
		"a marker counts as absent":   {true, []Op{create, remove(""), create}},
		"null replaces null":          {true, []Op{suspend, put("a", "null"), put("b", "null"), list(Version{ID: "null", Data: "b"})}},
		"a held version goes":         {false, []Op{put("a", "1"), {Kind: Hold, Data: "ON", Outcome: OK}, remove("1")}},
		"a bucket with versions goes": {false, []Op{put("a", "1"), {Kind: DropBucket, Outcome: OK}}},
	} {
		for i := range c.ops {
			c.ops[i].Key, c.ops[i].Call, c.ops[i].Return = "k", int64(2*i), int64(2*i+1)
		}
		if err := Check(c.ops, meta.Enabled, time.Minute); (err == nil) != c.legal {
			t.Errorf("%s: legal is %v, and Check says: %v", name, c.legal, err)
		}
	}
}
