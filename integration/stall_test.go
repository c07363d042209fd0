//go:build ceph && throwaway

package integration

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/launch"
)

type mapping struct {
	PG      string `json:"pgid"`
	Primary int    `json:"acting_primary"`
}

func (c ownCluster) placeOf(namespace, object string) (place mapping) {
	c.report(&place, "osd", "map", "varve", object, namespace)
	return place
}

// isolate makes a store with one key that has no mark. It moves the objects named to osd.1,
// and no other object of that store.
func (c ownCluster) isolate(objects ...string) store {
	t, ceph := c.t, c.tool(c.t, "ceph")
	for attempt := range 20 {
		namespace := fmt.Sprint("try", attempt)
		s := c.newStore(t, namespace)
		s.run("bucket", "create", bucket, "--owner", user)
		s.run("object", "put", bucket+"/key", tempFile(t, []byte("data")))
		var groups, found []string
		for _, object := range objects {
			group := c.placeOf(namespace, object).PG
			groups = append(groups, group)
			found = append(found, strings.Fields(c.tool(t, "rados", "--pool", "varve", "--pgid", group, "--namespace", namespace, "ls").run())...)
		}
		if slices.ContainsFunc(found, func(object string) bool { return !slices.Contains(objects, object) }) {
			continue
		}
		for i, group := range groups {
			ceph.run("osd", "pg-upmap", group, "1")
			eventually(t, objects[i]+" has moved", func() bool { return c.placeOf(namespace, objects[i]).Primary == 1 })
		}
		s.run("fsck") // which waits until they are served there
		return s
	}
	t.Fatal("the objects always share a placement group with others")
	return store{}
}

func TestAHungOSDWithTheStoreWideObjects(t *testing.T) {
	// osd.1 weighs so little that it gets only what is moved there.
	cluster := startOwnCluster(t, 2, "osd_pool_default_size=1", "osd_pool_default_min_size=1",
		"osd_pool_default_pg_num=32", "osd_pool_default_pgp_num=32", "mon_osd_initial_require_min_compat_client=luminous")
	ceph := cluster.tool(t, "ceph")
	ceph.run("osd", "crush", "reweight", "osd.1", "0.00002")
	ceph.run("osd", "crush", "reweight", "osd.0", "50")
	ceph.run("osd", "set", "nodown")
	s := cluster.isolate(names.Users, names.Buckets, names.Format, names.Writers)
	g, strict := s.serve(), s.serve("--stale-window", "0")
	c := newSDK(t, g)
	wantBody(t, c, "key", "", []byte("data"))
	time.Sleep(2 * time.Second) // the caches have expired

	check(t, cluster.Run("freeze-osd", "1"))
	late, awaitStart := s.startWaiting()
	for began := time.Now(); time.Since(began) < 12*time.Second; time.Sleep(200 * time.Millisecond) { // past an operation's timeout
		ctx, cancel := context.WithTimeout(t.Context(), 8*time.Second)
		_, _, getErr := c.tryGet(ctx, "key", "")
		_, headErr := c.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: aws.String(bucket)})
		_, listErr := c.ListBuckets(ctx, &s3.ListBucketsInput{})
		for _, err := range []error{getErr, headErr, listErr, g.Ready(ctx)} {
			check(t, err)
		}
		cancel()
	}
	_, _, strictErr := newSDK(t, strict).tryGet(t.Context(), "key", "")
	_, putErr := c.tryPut(t.Context(), "during", []byte("during"))
	_, unknownErr := c.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: aws.String("unknown")})
	for what, err := range map[string]error{"a GET without a window": strictErr, "a PUT without a lease": putErr, "an unknown bucket": unknownErr} {
		if errorCode(err) != "ServiceUnavailable" {
			t.Errorf("%s: got %v, want ServiceUnavailable", what, err)
		}
	}
	metrics, err := g.Get(t.Context(), "/metrics")
	check(t, err)
	if stalled := regexp.MustCompile(`varve_stalled_seconds\S+ [1-9]`).FindAll(metrics, -1); len(stalled) != 3 {
		t.Errorf("the metrics show these stalls: %q", stalled)
	}
	if n := strings.Count(g.Log(), "serving from what was last known"); n != 2 {
		t.Errorf("%d lines of the log tell of the stall, want one for users and one for buckets", n)
	}

	eventually(t, "a gateway that starts now says that it waits", func() bool { return strings.Contains(late.Log(), "waiting for the store") })

	check(t, cluster.Run("freeze-osd", "0"))
	if g.Ready(t.Context()) == nil {
		t.Error("/readyz says ready while no OSD answers")
	}
	check(t, cluster.Run("thaw-osd", "0"))
	check(t, cluster.Run("thaw-osd", "1"))
	awaitStart()
	eventually(t, "writes go on", func() bool { _, err := c.tryPut(t.Context(), "after", nil); return err == nil })
	s.run("user", "suspend", user)
	time.Sleep(time.Second)
	if _, _, err := c.tryGet(t.Context(), "key", ""); errorCode(err) != "AccessDenied" {
		t.Errorf("a suspended user gets %v", err)
	}
}

func TestGatewaysOutlastTheMonitor(t *testing.T) {
	s, cluster := newStore(t, cephURL(t)), throwawayCluster(t)
	t.Cleanup(func() { check(t, cluster.Run("start-mon")) })
	running := s.serve()
	c := newSDK(t, running)
	c.createBucket()

	check(t, cluster.Run("stop-mon"))
	starting, awaitStart := s.startWaiting()
	eventually(t, "the new gateway says what it lacks", func() bool {
		c.put("key", []byte("data"))
		return strings.Contains(starting.Log(), "no Ceph monitor answers")
	})
	check(t, cluster.Run("start-mon"))
	awaitStart()
	wantBody(t, newSDK(t, starting), "key", "", []byte("data"))
	check(t, starting.Stop())
	check(t, running.Stop())
}

func TestBlocklistedGatewaysGoOn(t *testing.T) {
	s := newStore(t, cephURL(t))
	cluster := ownCluster{Cluster: throwawayCluster(t), t: t}
	check(t, cluster.Run("start-osd"))
	cluster.conf = "CEPH_CONF=" + cluster.Env["CEPH_CONF"]
	a, b := s.serve(), s.serve()
	l := startLoad(t, a, b)
	l.advance(a, b)

	awaitLog := func(phrase string, times int) {
		for _, g := range []*launch.Gateway{a, b} {
			eventually(t, "the log has "+phrase, func() bool { return strings.Count(g.Log(), phrase) >= times })
		}
	}
	cluster.blocklistClients()
	awaitLog("connected to Ceph anew", 1)
	l.advance(a, b)

	// The second time, they are blocklisted while stopped, and wake up with no monitor to connect to.
	check(t, errors.Join(a.Signal(syscall.SIGSTOP), b.Signal(syscall.SIGSTOP)))
	cluster.blocklistClients()
	t.Cleanup(func() { check(t, cluster.Run("start-mon")) })
	check(t, cluster.Run("stop-mon"))
	check(t, errors.Join(a.Signal(syscall.SIGCONT), b.Signal(syscall.SIGCONT)))
	awaitLog(`"status":503`, 1)
	check(t, cluster.Run("start-mon"))
	awaitLog("connected to Ceph anew", 2)
	l.advance(a, b)
	l.verify()
	s.run("fsck")
}

func (c ownCluster) blocklistClients() {
	var sessions []struct {
		Kind   string `json:"con_type"`
		Socket struct {
			Addr  string
			Nonce uint32
		} `json:"socket_addr"`
	}
	c.report(&sessions, "tell", "mon.a", "sessions")
	for _, session := range sessions {
		if session.Kind == "client" {
			c.tool(c.t, "ceph").run("osd", "blocklist", "add", fmt.Sprintf("%s/%d", session.Socket.Addr, session.Socket.Nonce))
		}
	}
	c.tool(c.t, "ceph").run("tell", "osd.0", "get_latest_osdmap")
}

// startWaiting starts a gateway that cannot become ready yet. The function waits until it has.
func (s store) startWaiting() (*launch.Gateway, func()) {
	g, err := launch.NewGateway(s.with("serve").command, s.env, filepath.Join(s.t.TempDir(), "log"))
	check(s.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	started := make(chan error, 1)
	go func() { started <- g.Start(ctx) }()
	wait := sync.OnceValue(func() error { return <-started })
	s.t.Cleanup(func() {
		cancel()
		if wait() == nil {
			g.Kill()
		}
	})
	return g, func() { check(s.t, wait()) }
}
