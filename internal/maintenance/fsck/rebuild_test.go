package fsck

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

// What format 1 can only report of the index, format 2 repairs.
func TestADamagedIndexIsRebuilt(t *testing.T) {
	for _, c := range damages {
		if c.kind == Data || c.name == "a lost part row" {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			s := newScene(t)
			uploads, err := s.ListUploads(t.Context(), s.b, gateway.ListInput{Limit: 1})
			s.Must(err, s.AbortUpload(t.Context(), s.b, "open", uploads.Entries[0].ID))
			s.B = s.b
			before := s.Entries("")
			c.damage(s)
			s.Must(s.Close(t.Context()))
			s.Site = s.Another(nil)

			writes := s.Pool.Writes.Load()
			if report, found := check(s.Site, Options{Repair: true, DryRun: true}); report.Repaired == 0 || s.Pool.Writes.Load() != writes {
				t.Errorf("a dry run found %+v, and made %d writes", found, s.Pool.Writes.Load()-writes)
			}
			if report, found := check(s.Site, Options{Repair: true}); report.Repaired != report.Problems {
				t.Errorf("the repair found %+v", found)
			}
			s.MustDrain()
			if _, found := check(s.Site, Options{}); found != nil {
				t.Errorf("after the repair: %+v", found)
			}
			after := s.Entries("")
			if c.name == "an old shard" { // which lacked a key that was written since
				if len(after) != len(before)+1 {
					t.Errorf("%d versions, want %d", len(after), len(before)+1)
				}
			} else if !reflect.DeepEqual(after, before) {
				t.Errorf("got %+v, want %+v", after, before)
			}
			s.Readable(s.b, s.old)
		})
	}
}

func TestAShardThatAloneKnowsSomethingStays(t *testing.T) {
	s := newScene(t)
	s.loseRows(s.rows("ck"))
	before := s.Snapshot(s.shard).SetRows
	report, found := check(s.Site, Options{Repair: true})
	if report.Repaired != 0 || !slices.ContainsFunc(found, func(f Finding) bool { return strings.Contains(f.Detail, "its open uploads") }) {
		t.Errorf("found %+v", found)
	}
	if !reflect.DeepEqual(s.Snapshot(s.shard).SetRows, before) {
		t.Error("the shard has changed")
	}
}

func TestFormat1NamesTheUpgrade(t *testing.T) {
	s := sceneIn(gatewaytest.NewOld(t))
	s.Lose(s.shard)
	if _, found := check(s.Site, Options{Repair: true}); len(found) == 0 || !strings.Contains(found[0].Detail, "needs format 2, which varve upgrade") {
		t.Errorf("found %+v", found)
	}
}
