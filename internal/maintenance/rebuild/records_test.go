package rebuild_test

import (
	"reflect"
	"strings"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

var settings = meta.Settings{
	ACL:    meta.ACL{Owner: "ann"},
	Policy: `{"Statement":[{"Effect":"Deny","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::box/secret"}]}`,
	CORS:   "<CORSConfiguration/>", Tags: []meta.Field{{Name: "team", Value: "red"}},
}

func withSettings(t *testing.T) *gatewaytest.Site {
	s := gatewaytest.New(t)
	var err error
	s.B, err = s.CreateBucket(t.Context(), "box", settings)
	s.Must(err)
	s.Version(meta.Enabled)
	s.Fill(s.B, "k", large)
	return restarted(s)
}

func TestABucketComesBackWithItsSettings(t *testing.T) {
	junk := func(rows ...string) (op rados.WriteOp) {
		for _, row := range rows {
			op.SetRows = append(op.SetRows, rados.Pair{Name: row, Value: []byte("junk")})
		}
		return op
	}
	for name, damage := range map[string]func(byID string) rados.WriteOp{
		"the list":          func(string) rados.WriteOp { return rados.WriteOp{Remove: true} },
		"its name":          func(string) rados.WriteOp { return rados.WriteOp{RemoveRows: []string{"nbox"}} },
		"its id":            func(byID string) rados.WriteOp { return rados.WriteOp{RemoveRows: []string{byID}} },
		"all its rows":      func(byID string) rados.WriteOp { return rados.WriteOp{RemoveRows: []string{byID, "nbox", "oann/box"}} },
		"both rows garbled": func(byID string) rados.WriteOp { return junk(byID, "nbox") },
	} {
		t.Run(name, func(t *testing.T) {
			s := withSettings(t)
			before, data := contentsOf(s), s.Data()
			s.Change(names.Buckets, damage("i"+codec.Ordinal(uint64(s.B.ID))))
			s = restarted(s)
			if _ = collect(s); !reflect.DeepEqual(s.Data(), data) {
				t.Fatalf("GC took the data from %q to %q", data, s.Data())
			}
			if lost := repair(s); len(lost) > 0 {
				t.Errorf("lost %+v", lost)
			}
			s = restarted(s)
			b, err := s.Namespace.Lookup(t.Context(), "box")
			s.Must(err)
			if b.ID != s.B.ID || b.Versioning != meta.Enabled || !reflect.DeepEqual(b.Settings, s.B.Settings) {
				t.Errorf("got %+v, want %+v", b, s.B)
			}
			wantContents(s, before)
		})
	}
}

func TestADeletedBucketDoesNotComeBack(t *testing.T) {
	s := withSettings(t)
	s.Must(s.DeleteBucket(t.Context(), s.AddBucket("deleted", meta.Enabled)))
	s = restarted(s)
	s.Lose(names.Buckets)
	repair(s)
	if all, err := s.Namespace.List(t.Context()); err != nil || len(all) != 1 || all[0].Name != "box" {
		t.Errorf("got %+v, %v", all, err)
	}
}

func TestALostPolicyDeniesEverything(t *testing.T) {
	s := withSettings(t)
	s.Lose(names.Bucket(s.B.ID))
	_, err := s.Namespace.Lookup(t.Context(), "box")
	gatewaytest.WantError(t, "before the repair", err, codec.ErrCorrupt)

	if lost := repair(s); len(lost) != 1 || lost[0].Kind != fsck.Lost || !strings.Contains(lost[0].Detail, "policy") {
		t.Errorf("lost %+v", lost)
	}
	b, err := s.Namespace.Lookup(t.Context(), "box")
	if err != nil || !strings.Contains(b.Policy, `"Effect":"Deny","Principal":"*","Action":"s3:*"`) || b.ACL.Owner != "ann" {
		t.Errorf("got %+v, %v", b, err)
	}
}

func TestABucketWithoutAnyRecordIsAdopted(t *testing.T) {
	for name, lose := range map[string]func(*gatewaytest.Site){
		"with its shard":    func(s *gatewaytest.Site) { s.Lose(names.Buckets) },
		"without its shard": loseIndex,
	} {
		t.Run(name, func(t *testing.T) {
			s := withSettings(t)
			loseIndex(s)
			repair(s) // so that heads are ahead of a first rebuild
			s.Fill(s.B, "k", 1)
			before := contentsOf(s)
			s = restarted(s)
			s.Lose(names.Bucket(s.B.ID))
			lose(s)
			lost := repair(s)
			if len(lost) != 1 || lost[0].Kind != fsck.Lost {
				t.Fatalf("lost %+v", lost)
			}
			var err error
			s.B, err = s.Namespace.Lookup(t.Context(), lost[0].Bucket)
			s.Must(err)
			if after := contentsOf(s); !reflect.DeepEqual(after.texts, before.texts) || s.B.ACL.Owner != "" || s.B.Versioning != meta.Enabled {
				t.Errorf("%+v has %+v", s.B, after)
			}
			s.Readable(s.B, s.Fill(s.B, "k", 2))
			if found := check(s, false); found != nil {
				t.Errorf("after a write: %+v", found)
			}
		})
	}
}

func TestALostShardStopsARenameBeforeItBegins(t *testing.T) {
	s := gatewaytest.ThreeShards(t)
	s.Lose(names.Shard(s.B.ID, s.DrainedInfo().Shards[1].ID))
	gatewaytest.WantError(t, "a rename", s.RenameBucket(t.Context(), s.B, "other"), index.ErrMissing)
	if b, err := s.Namespace.Lookup(t.Context(), "box"); err != nil || s.Text(s.Get(t.Context(), b, "c", "")) != "c" {
		t.Errorf("the bucket cannot be read: %v", err)
	}
}
