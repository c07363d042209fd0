package buckets_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

func TestANewBucketIsReadyOnEveryGatewayAtOnce(t *testing.T) {
	n := newNamespace(t)
	other := n.another()
	_, err := other.Cached(t.Context(), "box")
	wantError(t, "before it is created", err, meta.ErrNoSuchBucket)
	made := n.create("box")
	found, err := other.Cached(t.Context(), "box")
	must(t, err, n.put(made))
	if found.ID != made.ID {
		t.Errorf("found %+v, want %+v", found, made)
	}
}

func TestANameBelongsToOneBucket(t *testing.T) {
	n := newNamespace(t)
	n.create("box")
	_, err := n.another().Create(t.Context(), named("box"))
	wantError(t, "a second creation", err, meta.ErrBucketExists)
	wantError(t, "a rename", n.Rename(t.Context(), n.create("other"), "box"), meta.ErrBucketExists)
}

func TestBucketsAreListedByName(t *testing.T) {
	n := newNamespace(t)
	for _, name := range []string{"bee", "cat", "ant"} {
		n.create(name)
	}
	n.wantNames("ant", "bee", "cat")
}

// beforeCreation is an index that acts before it makes a bucket's first shard.
type beforeCreation struct {
	shard.Index
	act func() error
}

func (x beforeCreation) CreateWithRules(ctx context.Context, id meta.BucketID, rules meta.Rules) error {
	if err := x.act(); err != nil {
		return err
	}
	return x.Index.CreateWithRules(ctx, id, rules)
}

func TestABucketIsInvisibleUntilItHasAShard(t *testing.T) {
	n := newNamespace(t)
	n.over(beforeCreation{n.shards(), func() error {
		n.wantNames()
		return nil
	}}).create("box")
	n.wantNames("box")
}

func TestACreationThatFailsFreesItsName(t *testing.T) {
	n := newNamespace(t)
	_, err := n.over(beforeCreation{n.shards(), func() error { return rados.ErrNoSpace }}).Create(t.Context(), named("box"))
	wantError(t, "the creation", err, rados.ErrNoSpace)
	n.create("box")
}

func TestACreationThatHangsLosesItsNameToTheNext(t *testing.T) {
	n := newNamespace(t)
	var next *meta.Bucket
	_, err := n.over(beforeCreation{n.shards(), func() error {
		next = n.create("box")
		return nil
	}}).Create(t.Context(), named("box"))
	wantError(t, "the slow creation", err, rados.ErrUnknown)
	if found, err := n.Lookup(t.Context(), "box"); err != nil || found.ID != next.ID {
		t.Errorf("found %+v and %v, want %+v", found, err, next)
	}
}

func TestNewRulesAreInEveryShardWhenAnEditReturns(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	_, err := n.index.Split(t.Context(), b.ID, "m")
	must(t, err, n.Edit(t.Context(), b, enableVersioning))
	n.wantVersioningInEveryShard(b)
}

func TestTheNextLookupFinishesAnInterruptedEdit(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	wantError(t, "the edit", n.over(unreachable{n.shards()}).Edit(t.Context(), b, enableVersioning), rados.ErrUnknown)
	_, err := n.Lookup(t.Context(), "box")
	must(t, err)
	n.wantVersioningInEveryShard(b)
}

func TestARefusedEditChangesNothing(t *testing.T) {
	n, refusal := newNamespace(t), errors.New("refused")
	err := n.Edit(t.Context(), n.create("box"), func(b *meta.Bucket) error {
		b.Name = "other"
		return refusal
	})
	wantError(t, "the edit", err, refusal)
	n.wantNames("box")
}

func TestEditsThatRaceBothApply(t *testing.T) {
	n, raced := newNamespace(t), false
	b := n.create("box")
	must(t, n.Edit(t.Context(), b, func(next *meta.Bucket) error {
		next.Location = "here"
		if raced {
			return nil
		}
		raced = true
		return n.another().Edit(t.Context(), b, enableVersioning)
	}))
	if found, err := n.ByID(t.Context(), b.ID); err != nil || found.Location != "here" || found.Versioning != meta.Enabled {
		t.Errorf("found %+v and %v", found, err)
	}
}

func TestAnEditShowsAtOnceOnItsOwnGatewayAndWithinASecondOnOthers(t *testing.T) {
	n := newNamespace(t)
	b, other := n.create("box"), n.another()
	want := func(when string, gateway *fixture, versioning meta.Versioning) {
		t.Helper()
		if found, err := gateway.Cached(t.Context(), "box"); err != nil || found.Versioning != versioning {
			t.Errorf("%s: found %+v and %v, want versioning %q", when, found, err, versioning)
		}
	}
	want("before", n, meta.Unversioned)
	want("before", other, meta.Unversioned)
	must(t, n.Edit(t.Context(), b, enableVersioning))
	want("at once, on its own gateway", n, meta.Enabled)
	want("at once, on another", other, meta.Unversioned)
	n.clock.elapsed += time.Second
	want("a second later", other, meta.Enabled)
}

func TestARenamedBucketKeepsItsIDAndNoGatewayKnowsItsOldName(t *testing.T) {
	n := newNamespace(t)
	b, other := n.create("old"), n.another()
	_, err := other.Cached(t.Context(), "old")
	must(t, err, n.Rename(t.Context(), b, "new"))
	_, err = other.Cached(t.Context(), "old")
	wantError(t, "the old name", err, meta.ErrNoSuchBucket)
	if found, err := other.Cached(t.Context(), "new"); err != nil || found.ID != b.ID {
		t.Errorf("the new name leads to %+v and %v", found, err)
	}
}

func TestANameIsUsedAgainOnlyOnceNoCacheHoldsItsOldBucket(t *testing.T) {
	n := newNamespace(t)
	old, other := n.create("box"), n.another()
	_, err := other.Cached(t.Context(), "box")
	must(t, err, n.Delete(t.Context(), old))
	made := n.create("box")
	if found, err := other.Cached(t.Context(), "box"); err != nil || found.ID != made.ID || made.ID == old.ID {
		t.Errorf("found %+v and %v, want a bucket other than %x", found, err, old.ID)
	}
}

func TestABucketThatHoldsAnythingIsNotDeleted(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	must(t, n.put(b))
	wantError(t, "the delete", n.Delete(t.Context(), b), meta.ErrBucketNotEmpty)
	must(t, n.put(b))
}

func TestADeletedBucketTakesNoCommit(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	must(t, n.Delete(t.Context(), b))
	wantError(t, "a late commit", n.put(b), index.ErrSealed)
	n.wantNames()
}

func TestTheNextLookupFinishesAnInterruptedDelete(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	wantError(t, "the delete", n.over(unreachable{n.shards()}).Delete(t.Context(), b), rados.ErrUnknown)
	_, err := n.Lookup(t.Context(), "box")
	wantError(t, "the lookup", err, meta.ErrNoSuchBucket)
	wantError(t, "a late commit", n.put(b), index.ErrSealed)
}

func TestTheNextLookupUndoesAnInterruptedDeleteThatACommitOvertook(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	wantError(t, "the delete", n.over(unreachable{n.shards()}).Delete(t.Context(), b), rados.ErrUnknown)
	must(t, n.put(b))
	_, err := n.Lookup(t.Context(), "box")
	must(t, err, n.put(b))
}

func TestADeletedBucketKeepsItsRecordUntilGCForgetsIt(t *testing.T) {
	n := newNamespace(t)
	b := n.create("box")
	must(t, n.Delete(t.Context(), b))
	record, err := n.Record(t.Context(), b.ID)
	must(t, err)
	must(t, n.Forget(t.Context(), record))
	_, err = n.Record(t.Context(), b.ID)
	wantError(t, "the forgotten record", err, meta.ErrNoSuchBucket)
}
