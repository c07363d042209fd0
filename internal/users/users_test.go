package users

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// world is a store with hooks, and a clock that only the test moves.
type world struct {
	rados.Store
	rt.Runtime
	uptime    time.Duration
	reads     atomic.Int64
	afterRead func()                         // runs once
	write     func(apply func() error) error // replaces writes while set
}

func newWorld(t *testing.T) (*world, *Directory) {
	store := must(embedded.OpenMemory())
	t.Cleanup(func() { _ = store.Close() })
	w := &world{Store: store, Runtime: rt.System()}
	return w, New(w, w)
}

// other returns another gateway's directory, which the hooks do not see.
func (w *world) other() *Directory { return New(w.Store, rt.System()) }

func (w *world) Uptime() time.Duration { return w.uptime }

func (w *world) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	w.reads.Add(1)
	res, err := w.Store.Read(ctx, name, op)
	if hook := w.afterRead; hook != nil {
		w.afterRead = nil
		hook()
	}
	return res, err
}

func (w *world) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	apply := func() error { return w.Store.Write(ctx, name, op) }
	if w.write != nil {
		return w.write(apply)
	}
	return apply()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func want(t *testing.T, got, class error) {
	t.Helper()
	if !errors.Is(got, class) {
		t.Errorf("got %v, want %v", got, class)
	}
}

var annSpec = Spec{Name: "ann", Email: "Ann@example.com", Access: "ann-access", Secret: "ann-secret"}

func TestCreateFindDelete(t *testing.T) {
	w, d := newWorld(t)
	ctx := t.Context()
	bob, ann := must(d.Create(ctx, Spec{Name: "bob"})), must(d.Create(ctx, annSpec))
	if key := bob.Keys[0]; len(key.Access) != 20 || len(key.Secret) != 40 {
		t.Errorf("random keys: %+v", key)
	}
	got := append(must(d.List(ctx)),
		must(d.ByName(ctx, "ann")), must(d.ByEmail(ctx, "ann@EXAMPLE.com")), must(d.ByAccessKey(ctx, "ann-access")))
	if !reflect.DeepEqual(got, []*User{ann, bob, ann, ann, ann}) {
		t.Errorf("got %+v", got)
	}
	want(t, d.Delete(ctx, "ann"), nil)
	want(t, d.Delete(ctx, "ann"), ErrNotFound)
	want(t, d.Delete(ctx, "bob"), nil)
	want(t, failure(d.ByAccessKey(ctx, "ann-access")), ErrNotFound)
	if rows := must(names.Rows(ctx, w, names.Users, "")); len(rows) != 3 || strings.Contains(fmt.Sprintf("%s", rows), "ann-secret") {
		t.Errorf("left besides the log and two names: %q", rows)
	}
	must(d.Create(ctx, Spec{Name: "bob"}))
	for name, deleted := range map[string]bool{"ann": true, "bob": false, "cy": false} {
		if must(d.WasDeleted(ctx, name)) != deleted {
			t.Errorf("WasDeleted(%q) is %v", name, !deleted)
		}
	}
}

func TestRefusedUsers(t *testing.T) {
	_, d := newWorld(t)
	must(d.Create(t.Context(), annSpec))
	for spec, class := range map[Spec]error{
		{Name: "ann"}:                                    ErrExists,
		{Name: "bob", Email: "ANN@example.com"}:          ErrExists,
		{Name: "bob", Access: "ann-access", Secret: "s"}: ErrExists,
		{}:              ErrInvalid,
		{Name: "a/b"}:   ErrInvalid,
		{Name: "-a"}:    ErrInvalid,
		{Name: "bob\n"}: ErrInvalid,
		{Name: "bob", Email: "Bob <b@example.com>"}: ErrInvalid,
		{Name: "bob", Access: "a"}:                  ErrInvalid,
		{Name: "bob", Access: "a/b", Secret: "s"}:   ErrInvalid,
		{Name: "bob", Access: "a", Secret: "s "}:    ErrInvalid,
	} {
		if _, err := d.Create(t.Context(), spec); !errors.Is(err, class) {
			t.Errorf("%+v: got %v, want %v", spec, err, class)
		}
	}
	for _, access := range []string{"", "a\x00b", strings.Repeat("a", 1<<20)} {
		want(t, failure(d.ByAccessKey(t.Context(), access)), ErrNotFound)
	}
}

func TestRotation(t *testing.T) {
	_, d := newWorld(t)
	ctx := t.Context()
	must(d.Create(ctx, annSpec))
	must(d.Create(ctx, Spec{Name: "bob", Access: "bob-access", Secret: "s"}))
	second := must(d.Rotate(ctx, "ann", "", "", true))
	if keys := must(d.ByAccessKey(ctx, "ann-access")).Keys; len(keys) != 2 || keys[1] != second {
		t.Errorf("got %+v", keys)
	}
	want(t, failure(d.Rotate(ctx, "ann", "ann-access", "s", true)), ErrExists)
	want(t, failure(d.Rotate(ctx, "ann", "bob-access", "s", false)), ErrExists)
	want(t, failure(d.Rotate(ctx, "eve", "", "", false)), ErrNotFound)
	want(t, d.RemoveKey(ctx, "ann", "bob-access"), ErrInvalid)
	want(t, d.RemoveKey(ctx, "ann", "ann-access"), nil)
	want(t, failure(d.ByAccessKey(ctx, "ann-access")), ErrNotFound)
	want(t, d.RemoveKey(ctx, "ann", second.Access), ErrInvalid)
	for range maxKeys - 1 {
		must(d.Rotate(ctx, "ann", "", "", true))
	}
	want(t, failure(d.Rotate(ctx, "ann", "", "", true)), ErrInvalid)
	last := must(d.Rotate(ctx, "ann", "", "", false))
	want(t, failure(d.ByAccessKey(ctx, second.Access)), ErrNotFound)
	if keys := must(d.ByEmail(ctx, annSpec.Email)).Keys; !reflect.DeepEqual(keys, []Key{last}) {
		t.Errorf("got %+v", keys)
	}
}

func TestCacheIsAtMostASecondOld(t *testing.T) {
	w, d := newWorld(t)
	ctx := t.Context()
	suspended := func() bool { return must(d.ByAccessKey(ctx, "ann-access")).Suspended }

	want(t, failure(d.ByAccessKey(ctx, "ann-access")), ErrNotFound)
	must(w.other().Create(ctx, annSpec))
	suspended() // the miss was not cached
	want(t, w.other().SetSuspended(ctx, "ann", true), nil)
	w.reads.Store(0)
	w.uptime = refreshAge - 1
	if suspended() || w.reads.Load() != 0 {
		t.Error("a fresh entry was read again")
	}

	w.uptime = refreshAge
	w.afterRead = func() {
		if suspended(); w.reads.Load() != 1 {
			t.Error("two callers refreshed one entry")
		}
		w.uptime = maxAge
		if !suspended() {
			t.Error("a slow refresh kept an old entry in use")
		}
	}
	if !suspended() {
		t.Error("the refresh did not read")
	}
}

func TestOwnChangeWinsOverASlowRead(t *testing.T) {
	w, d := newWorld(t)
	ctx := t.Context()
	must(d.Create(ctx, annSpec))
	w.afterRead = func() { want(t, d.Delete(ctx, "ann"), nil) }
	must(d.ByName(ctx, "ann"))
	want(t, failure(d.ByName(ctx, "ann")), ErrNotFound)
}

func TestRacingGateways(t *testing.T) {
	for name, c := range map[string]struct {
		create func(d *Directory, name string) (*User, error)
		want   int
	}{
		"distinct": {func(d *Directory, name string) (*User, error) { return d.Create(t.Context(), Spec{Name: name}) }, 16},
		"first":    {func(d *Directory, name string) (*User, error) { return d.CreateFirst(t.Context(), name) }, 1},
		"one key": {func(d *Directory, name string) (*User, error) {
			return d.Create(t.Context(), Spec{Name: name, Access: "a", Secret: "s"})
		}, 1},
	} {
		w, d := newWorld(t)
		var created atomic.Int64
		var group sync.WaitGroup
		for i := range 16 {
			group.Go(func() {
				if user, err := c.create(w.other(), fmt.Sprint("u", i)); user != nil {
					created.Add(1)
				} else if err != nil {
					want(t, err, ErrExists)
				}
			})
		}
		group.Wait()
		if listed := len(must(d.List(t.Context()))); listed != c.want || int(created.Load()) != c.want {
			t.Errorf("%s: %d created and %d listed, want %d", name, created.Load(), listed, c.want)
		}
	}
}

func TestNoFirstUserAfterTheLastIsDeleted(t *testing.T) {
	_, d := newWorld(t)
	want(t, d.Delete(t.Context(), must(d.CreateFirst(t.Context(), "admin")).Name), nil)
	if user := must(d.CreateFirst(t.Context(), "admin")); user != nil {
		t.Errorf("got %+v", user)
	}
}

func TestTheOutcomeOfALostReplyIsFoundOut(t *testing.T) {
	for _, empty := range []bool{true, false} {
		for _, landed := range []bool{true, false} {
			for _, raced := range []bool{true, false} {
				t.Run(fmt.Sprint("empty=", empty, ",landed=", landed, ",raced=", raced), func(t *testing.T) {
					loseReply(t, empty, landed, raced)
				})
			}
		}
	}
}

func loseReply(t *testing.T, empty, landed, raced bool) {
	w, d := newWorld(t)
	ctx := t.Context()
	if !empty {
		must(d.Create(ctx, Spec{Name: "bob"}))
	}
	var late func() error
	w.write = func(apply func() error) error {
		w.write, late = nil, apply
		if landed {
			want(t, apply(), nil)
		}
		if raced {
			must(w.other().Create(ctx, Spec{Name: "eve"}))
		}
		return rados.ErrUnknown
	}
	if ann := must(d.Create(ctx, annSpec)); !reflect.DeepEqual(must(d.ByName(ctx, "ann")), ann) {
		t.Error("the user is not as reported")
	}
	want(t, d.Delete(ctx, "ann"), nil)
	if late() == nil {
		t.Error("a late copy of the write brought a deleted user back")
	}
}

func TestAnOutcomeThatCannotBeFoundOutIsUnknown(t *testing.T) {
	w, d := newWorld(t)
	reply := rados.ErrUnknown
	w.write = func(func() error) (err error) {
		err, reply = reply, rados.ErrUnavailable
		return err
	}
	want(t, failure(d.Create(t.Context(), annSpec)), rados.ErrUnknown)

	// Nor is it known once the log has forgotten the write.
	w.write = func(apply func() error) error {
		w.write = nil
		want(t, apply(), nil)
		for range logLength {
			want(t, w.other().SetSuspended(t.Context(), "ann", false), nil)
		}
		return rados.ErrUnknown
	}
	want(t, failure(d.Create(t.Context(), annSpec)), rados.ErrUnknown)
}

func TestDamageIsNotAbsence(t *testing.T) {
	w, d := newWorld(t)
	must(d.Create(t.Context(), annSpec))
	want(t, w.Write(t.Context(), names.Users, &rados.WriteOp{SetRows: []rados.Pair{{Name: "nann", Value: []byte("rotten")}}}), nil)
	want(t, failure(d.ByName(t.Context(), "ann")), codec.ErrCorrupt)
	want(t, failure(d.List(t.Context())), codec.ErrCorrupt)
	want(t, failure(d.Create(t.Context(), Spec{Name: "ann"})), codec.ErrCorrupt)
}
