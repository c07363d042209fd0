package buckets_test

import (
	"errors"
	"slices"
	"sync"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestAPutRacesADelete(t *testing.T) {
	// Each in turn is overtaken by the other, just before its first write to the shard.
	for _, putWins := range []bool{true, false} {
		s := tinyBucket(t, meta.Enabled)
		var putErr, deleteErr error
		var once sync.Once
		slow := s.NewMeter(func(kind names.Kind, write bool) {
			if kind == names.KindShard && write {
				once.Do(func() {
					if putWins {
						putErr = s.PutAll(1, 1, oneKey)
					} else {
						deleteErr = s.DeleteBucket(t.Context(), s.B)
					}
				})
			}
		})
		if !putWins {
			wantError(t, "the late PUT", slow.PutAll(1, 1, oneKey), meta.ErrNoSuchBucket)
			must(t, deleteErr)
			continue
		}
		wantError(t, "the late delete", slow.DeleteBucket(t.Context(), s.B), meta.ErrBucketNotEmpty)
		must(t, putErr)
		s.Write("more", "")
		if !slices.Equal(s.ListedKeys(), []string{"key", "more"}) {
			t.Errorf("the bucket lists %q", s.ListedKeys())
		}
	}
}

func TestANameUsedAgainShowsNothingOld(t *testing.T) {
	s, ctx := gatewaytest.ThreeShards(t), t.Context()
	old := s.B
	must(t, s.Drain(ctx))
	m := s.NewMeter(nil)
	spent := m.Measure(func() { must(t, m.RenameBucket(ctx, old, "moved")) })
	if spent.On[names.KindHead] != (gatewaytest.Ops{}) || spent.On[names.KindInstance] != (gatewaytest.Ops{}) {
		t.Errorf("a rename costs %+v, and should move no data", spent)
	}
	wantError(t, "a PUT under the old name", s.PutAll(1, 1, oneKey), meta.ErrNoSuchBucket)

	var err error
	s.B, err = s.CreateBucket(ctx, old.Name, meta.Settings{})
	must(t, err)
	_, err = s.Get(ctx, s.B, "a", "")
	wantError(t, "a GET in the new bucket", err, meta.ErrNoSuchKey)
	if len(s.ListedKeys()) > 0 {
		t.Errorf("the new bucket lists %q", s.ListedKeys())
	}
	made := s.B
	must(t, s.DeleteBucket(ctx, made))
	_, err = s.List(ctx, made, gateway.ListInput{Limit: 1})
	wantError(t, "listing a deleted bucket", err, meta.ErrNoSuchBucket)

	s.B, err = s.FreshBucket(ctx, "moved")
	must(t, err)
	if s.B.ID != old.ID || !slices.Equal(s.ListedKeys(), []string{"a", "b", "c"}) {
		t.Errorf("the renamed bucket has the id %x and the keys %q", s.B.ID, s.ListedKeys())
	}
}

func TestRenamesRace(t *testing.T) {
	s, ctx := tinyBucket(t, meta.Enabled), t.Context()
	second, err := s.CreateBucket(ctx, "second", meta.Settings{})
	must(t, err)
	other := s.Another(nil)
	race := func(firstTo, secondTo string) (error, error) {
		failed := make(chan error)
		go func() { failed <- other.RenameBucket(ctx, second, secondTo) }()
		return s.RenameBucket(ctx, s.B, firstTo), <-failed
	}

	one, two := race(second.Name, s.B.Name)
	wantError(t, "A to B", one, meta.ErrBucketExists)
	wantError(t, "B to A", two, meta.ErrBucketExists)

	one, two = race("prize", "prize")
	if (one == nil) == (two == nil) || !errors.Is(errors.Join(one, two), meta.ErrBucketExists) {
		t.Errorf("two renames to one name gave %v and %v", one, two)
	}
	all, err := s.Buckets(ctx)
	must(t, err)
	if len(all) != 2 || all[0].ID == all[1].ID {
		t.Errorf("the buckets are %+v", all)
	}
}
