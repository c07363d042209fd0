package maintenance_test

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/server"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

var (
	must   = gatewaytest.Must
	caller = users.Spec{Name: "caller", Access: "CALLERACCESSKEY", Secret: "the-secret-of-the-caller"}
)

// newStore returns an empty store: on Ceph in a build with that tag, and otherwise on disk.
// Nothing is removed from Ceph afterwards, so the cluster has to be a throwaway one.
func newStore(b *testing.B) rados.Store {
	spec := b.TempDir()
	if backend.CephBuiltIn {
		if os.Getenv("VARVE_TEST_CLUSTER") == "" {
			b.Fatal("this needs a throwaway cluster: run make bench-upkeep TAGS=ceph")
		}
		spec = "ceph://" + os.Getenv("VARVE_TEST_POOL") + "/upkeep-" + rand.Text()
	}
	store, err := backend.Open(b.Context(), spec, backend.Options{CephUser: os.Getenv("VARVE_TEST_USER")})
	must(b, err)
	restore := server.TuneRuntime(spec)
	b.Cleanup(func() {
		restore()
		must(b, store.Close())
	})
	return store
}

// lent is a store that outlives the server which closes it.
type lent struct{ rados.Store }

func (lent) Close() error { return nil }

// rig is what `varve serve` runs, with its default settings, except that the benchmark starts
// each pass, and that a day of the lifecycle rules is a millisecond.
type rig struct {
	*gateway.Gateway
	b       *testing.B
	jobs    *maintenance.Loop
	address string
	stop    func()
}

func newRig(b *testing.B, store rados.Store) *rig {
	log := zerolog.New(io.Discard)
	srv := server.New(server.Config{Listen: "127.0.0.1:0", ShutdownTimeout: time.Minute, StaleWindow: stall.DefaultWindow})
	var kept rados.Store = lent{store}
	type files interface {
		rados.Compactor
		rados.Verifier
	}
	if own, ok := store.(files); ok {
		kept = struct {
			lent
			files
		}{lent{store}, own}
	}
	watched, stalls := srv.Wrap(kept, log)
	g, err := gateway.Open(b.Context(), watched, gateway.Options{Log: log, Stalls: stalls})
	must(b, err)
	directory := users.New(watched, rt.System())
	if _, err := directory.Create(b.Context(), caller); !errors.Is(err, users.ErrExists) {
		must(b, err)
	}

	ctx, cancel := context.WithCancel(context.Background())
	listening, ended := make(chan string), make(chan error)
	go func() {
		ended <- srv.Run(ctx, server.Parts{Gateway: g, Users: directory, Log: log, Listening: func(_ context.Context, endpoint string) error {
			listening <- strings.TrimPrefix(endpoint, "http://")
			return nil
		}})
	}()
	r := &rig{Gateway: g, b: b, jobs: maintenance.New(g, maintenance.Options{Grace: gc.DefaultGrace, Day: time.Millisecond, Load: srv.Load})}
	r.stop = sync.OnceFunc(func() {
		cancel()
		must(b, <-ended, g.Close(context.Background()), watched.Close())
	})
	select {
	case r.address = <-listening:
	case err := <-ended:
		b.Fatal(err)
	}
	b.Cleanup(r.stop)
	return r
}

// addBucket makes a bucket of the caller's.
func (r *rig) addBucket(name string, versioned bool, lifecycle string) *meta.Bucket {
	ctx := r.b.Context()
	bucket, err := r.CreateBucket(ctx, name, meta.Settings{ACL: meta.ACL{Owner: caller.Name}, Lifecycle: lifecycle})
	must(r.b, err)
	if versioned {
		must(r.b, r.SetVersioning(ctx, bucket, meta.Enabled))
	}
	bucket, err = r.FreshBucket(ctx, name)
	must(r.b, err)
	return bucket
}

// done returns a counter of the jobs, summed over its labels.
func (r *rig) done(counter string) (sum float64) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(r.jobs)
	families, err := registry.Gather()
	must(r.b, err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if family.GetName() == counter {
				sum += m.GetCounter().GetValue()
			}
		}
	}
	return sum
}

// during runs one pass of each job beside act, and stops them when it returns. It returns those
// that ended by themselves.
func (r *rig) during(act func(), jobs ...maintenance.Name) (finished []maintenance.Name) {
	ctx, cancel := context.WithCancel(r.b.Context())
	defer cancel()
	errs := make([]error, len(jobs))
	var passes sync.WaitGroup
	for i, job := range jobs {
		passes.Go(func() { errs[i] = r.jobs.Pass(ctx, job) })
	}
	act()
	cancel()
	passes.Wait()
	for i, err := range errs {
		if err == nil {
			finished = append(finished, jobs[i])
		} else if !errors.Is(err, context.Canceled) {
			r.b.Fatal(err)
		}
	}
	return finished
}

// request is what a client sends as the nth request of a load.
type request func(client, n int) (method, path string, body []byte)

// load is requests from clients that each wait for their answer.
type load struct {
	clients int
	lasts   time.Duration
	rate    float64 // of all clients together; zero is as fast as they can
	request
}

// send returns how many requests were answered, and how many that is in a second. The time
// includes the roll-forwards that they leave.
func (r *rig) send(l load) (requests int, rate float64) {
	var next atomic.Int64
	start := time.Now()
	must(r.b, rt.Each(r.Runtime, l.clients, l.clients, func(client int) error {
		conn, err := net.Dial("tcp", r.address)
		if err != nil {
			return err
		}
		defer conn.Close()
		answers := bufio.NewReader(conn)
		for err == nil && time.Since(start) < l.lasts {
			n := int(next.Add(1)) - 1
			if l.rate > 0 {
				time.Sleep(time.Until(start.Add(time.Duration(float64(n) / l.rate * float64(time.Second)))))
			}
			method, path, body := l.request(client, n)
			err = exchange(conn, answers, method, path, body)
		}
		return err
	}))
	for r.Stats().PendingRollForwards > 0 && time.Since(start) < l.lasts+time.Second {
		time.Sleep(time.Millisecond)
	}
	return int(next.Load()), float64(next.Load()) / time.Since(start).Seconds()
}

// exchange writes a request by hand, since the client shares its cores with the gateway. A
// signature of version 2 has no hash of the body, which leaves that to the signer.
func exchange(conn net.Conn, answers *bufio.Reader, method, path string, body []byte) error {
	date := time.Now().UTC().Format(http.TimeFormat)
	mac := hmac.New(sha1.New, []byte(caller.Secret))
	fmt.Fprintf(mac, "%s\n\n\n%s\n%s", method, date, path)
	message := net.Buffers{fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: localhost\r\nDate: %s\r\nAuthorization: AWS %s:%s\r\nContent-Length: %d\r\n\r\n",
		method, path, date, caller.Access, base64.StdEncoding.EncodeToString(mac.Sum(nil)), len(body)), body}
	if _, err := message.WriteTo(conn); err != nil {
		return err
	}
	answer, err := http.ReadResponse(answers, nil)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode >= http.StatusMultipleChoices {
		text, _ := io.ReadAll(answer.Body) // the status is the error
		return fmt.Errorf("%s %s: %s: %s", method, path, answer.Status, text)
	}
	_, err = io.Copy(io.Discard, answer.Body)
	return err
}

// puts writes the keys from a number on.
func puts(bucket string, from, size int) request {
	body := gatewaytest.Bytes(size)
	return func(_, n int) (string, string, []byte) {
		return http.MethodPut, "/" + bucket + "/" + gatewaytest.Scattered(from+n), body
	}
}

// gets reads the first keys that puts wrote, again and again.
func gets(bucket string, keys int) request {
	return func(_, n int) (string, string, []byte) {
		return http.MethodGet, "/" + bucket + "/" + gatewaytest.Scattered(n%keys), nil
	}
}

// earlier is a clock that is behind by more than GC's grace period.
type earlier struct{ rt.Runtime }

func (e earlier) Now() time.Time { return e.Runtime.Now().Add(-2 * gc.DefaultGrace) }

// inThePast runs act on a gateway whose garbage is due at once. It gives a version tails above
// the size chunk.
func (r *rig) inThePast(chunk int, act func(*gateway.Gateway) error) {
	g, err := gateway.Open(r.b.Context(), r.Store, gateway.Options{Runtime: earlier{r.Runtime}, Chunk: chunk})
	must(r.b, err)
	must(r.b, act(g), g.Close(r.b.Context()))
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
