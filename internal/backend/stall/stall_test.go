package stall_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// These tests run on synctest's clock, so their times are exact and cost nothing.

const (
	opTimeout = 10 * time.Second // as on Ceph
	shortWait = 500 * time.Millisecond
)

// hanging is one gateway's link to the store. As on Ceph, a call to a stalled
// object goes through when the stall ends, or else times out.
type hanging struct {
	rados.Store

	mu      sync.Mutex
	stalled func(name string) bool
	ended   chan struct{}
	failure error         // what reads get at once, if anything
	latency time.Duration // of the replies to reads
	waiting int
	scans   int
}

func (h *hanging) with(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
}

func (h *hanging) stallIf(stalled func(string) bool) {
	h.with(func() { h.stalled, h.ended = stalled, make(chan struct{}) })
}

func (h *hanging) stall(object string) { h.stallIf(func(name string) bool { return name == object }) }

func (h *hanging) resume() {
	h.with(func() {
		if h.stalled != nil {
			close(h.ended)
		}
		h.stalled = nil
	})
}

func (h *hanging) wait(ctx context.Context, name string, unanswered error) error {
	h.mu.Lock()
	stalled, ended := h.stalled != nil && h.stalled(name), h.ended
	h.mu.Unlock()
	if !stalled {
		return nil
	}
	h.with(func() { h.waiting++ })
	defer h.with(func() { h.waiting-- })
	select {
	case <-ended:
		return nil
	case <-ctx.Done():
	case <-time.After(opTimeout):
	}
	return unanswered
}

func (h *hanging) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	err, latency := h.wait(ctx, name, rados.ErrUnavailable), time.Duration(0)
	h.with(func() { err, latency, h.scans = errors.Join(err, h.failure), h.latency, h.scans+len(op.Scans) })
	if err != nil {
		return nil, err
	}
	defer time.Sleep(latency)
	return h.Store.Read(ctx, name, op)
}

func (h *hanging) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	if err := h.wait(ctx, name, rados.ErrUnknown); err != nil {
		return err
	}
	return h.Store.Write(ctx, name, op)
}

// site is a gateway behind a watch, and an administrator who reaches the store
// directly. The store has the user ann, and the bucket box with the key "key".
type site struct {
	*testing.T
	link       *hanging
	watch      *stall.Store
	gw, admin  *gateway.Gateway
	dir, staff *users.Directory
	box        *meta.Bucket

	logMu sync.Mutex
	log   bytes.Buffer
}

func (s *site) Write(line []byte) (int, error) {
	s.logMu.Lock()
	defer s.logMu.Unlock()
	return s.log.Write(line)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func onSite(t *testing.T, window time.Duration, test func(*site)) {
	synctest.Test(t, func(t *testing.T) {
		store, ctx := must(embedded.OpenMemory()), t.Context()
		s := &site{T: t, link: &hanging{Store: store}, admin: must(gateway.Open(ctx, store, gateway.Options{})), staff: users.New(store, rt.System())}
		s.addUser("ann")
		s.box = must(s.admin.CreateBucket(ctx, "box", meta.Settings{}))
		s.want(s.put(s.admin), nil)
		s.watch = stall.Watch(s.link, rt.System(), stall.Options{Window: window, Log: zerolog.New(s)})
		s.gw, s.dir = must(gateway.Open(ctx, s.watch, gateway.Options{Stalls: s.watch})), users.New(s.watch, rt.System())
		defer func() {
			s.link.resume()
			s.want(errors.Join(s.admin.Close(ctx), s.gw.Close(ctx), s.watch.Close()), nil)
			time.Sleep(time.Minute) // for the reads that were left behind
		}()
		time.Sleep(100 * time.Millisecond)
		test(s)
	})
}

func (s *site) addUser(name string) {
	must(s.staff.Create(s.Context(), users.Spec{Name: name, Access: name + "-access", Secret: "secret"}))
}

func (s *site) put(g *gateway.Gateway) error {
	return failure(g.Put(s.Context(), s.box, "key", gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("data"), Size: 4}}))
}

// get does what a GET does.
func (s *site) get(user, bucket string) error {
	if _, err := s.dir.ByAccessKey(s.Context(), user+"-access"); err != nil {
		return err
	}
	b, err := s.gw.Bucket(s.Context(), bucket)
	if err != nil {
		return err
	}
	return failure(s.gw.Head(s.Context(), b, "key", ""))
}

func (s *site) want(got, class error) {
	s.Helper()
	if !errors.Is(got, class) {
		s.Errorf("got %v, want %v", got, class)
	}
}

func (s *site) within(limit time.Duration, class error, call func() error) {
	s.Helper()
	began := time.Now()
	s.want(call(), class)
	if took := time.Since(began); took > limit {
		s.Errorf("the answer took %v, want at most %v", took, limit)
	}
}

func (s *site) getWithin(limit time.Duration, class error, user, bucket string) {
	s.Helper()
	s.within(limit, class, func() error { return s.get(user, bucket) })
}

func (s *site) status(object string) stall.Status {
	for _, status := range s.watch.Status() {
		if status.Object == object {
			return status
		}
	}
	panic(object)
}

func (s *site) wantLog(phrases ...string) {
	s.Helper()
	s.logMu.Lock()
	defer s.logMu.Unlock()
	lines := strings.FieldsFunc(s.log.String(), func(r rune) bool { return r == '\n' })
	ok := len(lines) == len(phrases)
	for i := 0; ok && i < len(lines); i++ {
		ok = strings.Contains(lines[i], phrases[i])
	}
	if !ok {
		s.Errorf("the log is %q, want a line for each of %q", lines, phrases)
	}
}

func onEachObject(t *testing.T, window time.Duration, test func(s *site, object string)) {
	for _, object := range []string{names.Users, names.Buckets} {
		t.Run(object, func(t *testing.T) { onSite(t, window, func(s *site) { test(s, object) }) })
	}
}

func TestServesForTheWindowAndNoLonger(t *testing.T) {
	onEachObject(t, time.Minute, func(s *site, object string) {
		s.want(s.get("ann", "box"), nil)
		time.Sleep(10 * time.Minute) // idle entries count as well
		s.link.stall(object)
		began := time.Now()
		s.getWithin(shortWait, nil, "ann", "box")
		for time.Since(began) < 58*time.Second {
			s.getWithin(0, nil, "ann", "box")
			time.Sleep(130 * time.Millisecond)
		}
		if status := s.status(object); status.Stalled < 57*time.Second || status.StaleReads == 0 {
			s.Errorf("the status is %+v", status)
		}
		time.Sleep(time.Until(began.Add(61 * time.Second)))
		for range 3 {
			s.getWithin(shortWait, rados.ErrUnavailable, "ann", "box")
		}

		s.link.resume()
		s.getWithin(0, nil, "ann", "box")
		if status := s.status(object); status.Stalled != 0 {
			s.Errorf("the status is %+v", status)
		}
		s.wantLog("serving from what was last known", "too old", "answers again")
	})
}

func TestAWindowOfZeroRefuses(t *testing.T) {
	onEachObject(t, 0, func(s *site, object string) {
		s.want(s.get("ann", "box"), nil)
		s.link.stall(object)
		time.Sleep(time.Second)
		s.getWithin(3*time.Second, rados.ErrUnavailable, "ann", "box")
		s.getWithin(shortWait, rados.ErrUnavailable, "ann", "box")
		s.wantLog("refusing")
	})
}

func TestWhatIsNotKnownIsUnavailableAndNeverAbsent(t *testing.T) {
	onEachObject(t, time.Minute, func(s *site, object string) {
		s.want(s.get("bob", "box"), users.ErrNotFound)
		s.want(s.get("ann", "new"), meta.ErrNoSuchBucket)
		s.link.stall(object)
		s.addUser("bob")
		must(s.admin.CreateBucket(s.Context(), "new", meta.Settings{}))
		s.getWithin(3*time.Second, rados.ErrUnavailable, "bob", "new")
		s.getWithin(shortWait, rados.ErrUnavailable, "bob", "new")
		s.getWithin(0, nil, "ann", "box")
		s.link.resume()
		s.want(s.get("bob", "new"), meta.ErrNoSuchKey)
	})
}

func TestAStallBringsNothingBack(t *testing.T) {
	for name, revoke := range map[string]func(*site){
		"long before": func(s *site) {
			s.want(s.staff.Delete(s.Context(), "ann"), nil)
			time.Sleep(time.Second)
		},
		"and seen to be": func(s *site) {
			s.want(s.staff.Delete(s.Context(), "ann"), nil)
			s.want(failure(users.New(s.watch, rt.System()).ByAccessKey(s.Context(), "ann-access")), users.ErrNotFound)
			s.link.stall(names.Users)
			time.Sleep(time.Second)
		},
		"by this gateway": func(s *site) { s.want(s.dir.Delete(s.Context(), "ann"), nil) },
		"during a slow read": func(s *site) {
			s.link.with(func() { s.link.latency = 2 * time.Second })
			go users.New(s.watch, rt.System()).ByAccessKey(s.Context(), "ann-access") //nolint:errcheck // only its reply matters
			synctest.Wait()
			s.link.with(func() { s.link.latency = 0 })
			s.want(s.staff.Delete(s.Context(), "ann"), nil)
			time.Sleep(2100 * time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, time.Minute, func(s *site) {
				s.want(s.get("ann", "box"), nil)
				revoke(s)
				s.link.resume()
				s.link.stall(names.Users)
				s.want(s.get("ann", "box"), rados.ErrUnavailable)
			})
		})
	}
}

func TestAHealthyStoreIsNeverStale(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		s.link.with(func() { s.link.latency = 400 * time.Millisecond })
		for i, idle := range []time.Duration{0, 300 * time.Millisecond, 20 * time.Second, 2 * time.Minute} {
			s.want(s.get("ann", "box"), nil)
			time.Sleep(idle)
			s.want(s.staff.SetSuspended(s.Context(), "ann", i%2 == 0), nil)
			time.Sleep(max(time.Second-idle, 0))
			if must(s.dir.ByAccessKey(s.Context(), "ann-access")).Suspended != (i%2 == 0) {
				s.Errorf("a change is not seen in an entry that was idle for %v", idle)
			}
		}
		s.wantLog()
	})
}

func TestAnObjectIsCopiedOnlyWhenItHasChanged(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		time.Sleep(time.Minute)
		s.addUser("bob")
		time.Sleep(time.Minute)
		s.link.with(func() {
			if s.link.scans != 3 {
				s.Errorf("%d scans, want one for each object and one for the change", s.link.scans)
			}
		})
	})
}

func TestAFailureIsAStallAndDamageIsNot(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		s.link.with(func() { s.link.failure = codec.ErrCorrupt })
		s.want(s.get("ann", "box"), codec.ErrCorrupt)
		s.wantLog()
		s.link.with(func() { s.link.failure = rados.ErrUnavailable })
		s.within(0, nil, func() error { return failure(s.dir.ByName(s.Context(), "ann")) })
		s.link.with(func() { s.link.failure = nil })
		s.want(s.admin.Store.Write(s.Context(), names.Users, &rados.WriteOp{Remove: true}), nil)
		s.want(s.get("ann", "box"), users.ErrNotFound)
	})
}

func TestOneReadWaitsHoweverManyRequestsCome(t *testing.T) {
	onEachObject(t, time.Minute, func(s *site, object string) {
		s.link.stall(object)
		time.Sleep(4 * time.Second)
		var requests sync.WaitGroup
		for i := range 200 {
			requests.Go(func() { s.getWithin(0, nil, "ann", "box") })
			requests.Go(func() {
				user, bucket := fmt.Sprint("user", i), fmt.Sprint("bucket", i)
				if object == names.Buckets {
					user = "ann"
				}
				s.getWithin(shortWait, rados.ErrUnavailable, user, bucket)
			})
		}
		requests.Wait()
		s.link.with(func() {
			if s.link.waiting != 1 {
				s.Errorf("%d calls wait for the object", s.link.waiting)
			}
		})
	})
}

func TestBucketsAreListedButNotChanged(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		ctx := s.Context()
		must(s.gw.CreateBucket(ctx, "own", meta.Settings{}))
		s.link.stall(names.Buckets)
		if all := must(s.gw.Buckets(stall.AllowStale(ctx))); len(all) != 2 || all[0].Name != "box" || all[1].Name != "own" {
			s.Errorf("the buckets are %+v", all)
		}
		s.want(s.get("ann", "own"), meta.ErrNoSuchKey)
		time.Sleep(3 * time.Second)
		s.within(0, nil, func() error { return s.put(s.gw) })
		for _, call := range []func() error{
			func() error { return failure(s.gw.Buckets(ctx)) }, // as maintenance does
			func() error { return failure(s.gw.CreateBucket(ctx, "new", meta.Settings{})) },
			func() error { return s.gw.SetVersioning(ctx, s.box, meta.Enabled) },
		} {
			s.within(shortWait, rados.ErrUnavailable, call)
		}
	})
}

func TestAHalfMadeBucketIsNotCalledAbsent(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		slow := &hanging{Store: s.admin.Store}
		slow.stallIf(func(name string) bool { return names.Parse(name).Kind == names.KindShard })
		creator, made := must(gateway.Open(s.Context(), slow, gateway.Options{})), make(chan error)
		go func() { made <- failure(creator.CreateBucket(s.Context(), "new", meta.Settings{})) }()
		time.Sleep(2 * time.Second)
		s.link.stall(names.Buckets)
		slow.resume()
		s.want(errors.Join(<-made, creator.Close(s.Context())), nil)
		s.want(s.get("ann", "new"), rados.ErrUnavailable)
	})
}

func TestAStaleNameTakesNoWrite(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		s.link.stall(names.Buckets)
		s.want(s.admin.RenameBucket(s.Context(), s.box, "moved"), nil)
		s.box = must(s.gw.Bucket(s.Context(), "box"))
		s.want(s.put(s.gw), meta.ErrNoSuchBucket)
	})
}

func TestWritesStopWithTheLeaseAndReadsGoOn(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		s.want(s.put(s.gw), nil)
		s.link.stall(names.Writers)
		time.Sleep(4 * time.Second)
		s.within(0, nil, func() error { return s.put(s.gw) }) // the lease still stands
		time.Sleep(7 * time.Second)
		for range 30 {
			s.within(shortWait, rados.ErrUnavailable, func() error { return s.put(s.gw) })
			s.getWithin(0, nil, "ann", "box")
			time.Sleep(300 * time.Millisecond)
		}
		s.link.resume()
		s.want(s.put(s.gw), nil)
		s.wantLog("refusing", "answers again")
	})
}

func TestNoRequestNeedsJobsOrFormat(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		s.link.stallIf(func(name string) bool { return name == names.Jobs || name == names.Format })
		s.within(0, nil, func() error { return errors.Join(s.put(s.gw), s.get("ann", "box")) })
	})
}

func TestPingNeedsAnyPartOfTheStore(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		ping := func() error {
			ctx, cancel := context.WithTimeout(s.Context(), 3*time.Second)
			defer cancel()
			return s.gw.Ping(ctx)
		}
		s.within(0, nil, ping)
		s.link.stallIf(func(name string) bool { return name != "ping.9" })
		s.within(shortWait, nil, ping)
		s.link.resume()
		s.link.stallIf(func(string) bool { return true })
		if ping() == nil {
			s.Error("a gateway that reaches nothing is ready")
		}
		s.link.resume()
		s.want(s.admin.Store.Write(s.Context(), names.Format, &rados.WriteOp{Remove: true}), nil)
		s.want(ping(), rados.ErrNotFound)
	})
}

func TestOfALargeObjectTheRowsInUseAreKnown(t *testing.T) {
	onSite(t, time.Minute, func(s *site) {
		ctx, op := stall.AllowStale(s.Context()), &rados.WriteOp{}
		for i := range 1100 {
			op.SetRows = append(op.SetRows, rados.Pair{Name: fmt.Sprintf("z%04d", i), Value: make([]byte, 8000)})
		}
		s.want(s.admin.Store.Write(ctx, names.Users, op), nil)
		read := func(row string) error {
			return failure(s.watch.Read(ctx, names.Users, &rados.ReadOp{Rows: []string{row}}))
		}
		time.Sleep(2 * time.Second)
		s.want(read("z1098"), nil)
		time.Sleep(2 * time.Minute)
		s.link.stall(names.Users)
		s.want(errors.Join(read("z0000"), read("z1025"), read("z1098")), nil)
		s.want(read("z1099"), rados.ErrUnavailable)
		s.want(failure(s.dir.List(ctx)), rados.ErrUnavailable) // rather than a part of the list
	})
}
