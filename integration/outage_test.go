//go:build ceph && throwaway

package integration

import (
	"context"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"example.com/varve/internal/testing/launch"
)

// throwawayCluster returns the cluster. However the test ends, its OSD is up afterwards.
func throwawayCluster(t *testing.T) *launch.Cluster {
	cluster := &launch.Cluster{Script: "../scripts/ceph-cluster", Dir: os.Getenv("VARVE_TEST_CLUSTER")}
	if cluster.Dir == "" {
		t.Fatal("VARVE_TEST_CLUSTER is not set: run `make test-ceph`")
	}
	t.Cleanup(func() { check(t, cluster.Run("start-osd")) })
	return cluster
}

func TestThreeGatewaysUnderFaults(t *testing.T) {
	s := newStore(t, cephURL(t))
	cluster := throwawayCluster(t)
	a, b, c := s.serve(), s.serve(), s.serve()
	l := startLoad(t, a, b, c)
	l.advance(a, b, c)

	// One gateway dies and another stalls, in the midst of their changes; the third must go on alone.
	for _, g := range [][3]*launch.Gateway{{a, b, c}, {b, c, a}, {c, a, b}} {
		g[0].Kill()
		check(t, g[1].Signal(syscall.SIGSTOP))
		l.advance(g[2])
		check(t, g[0].Start(t.Context()))
		check(t, g[1].Signal(syscall.SIGCONT))
		l.advance(a, b, c)
	}

	// One sleeps through the OSD's crash and a split, and one dies with writes queued for the OSD.
	check(t, a.Signal(syscall.SIGSTOP))
	check(t, cluster.Run("stop-osd"))
	b.Kill()
	check(t, cluster.Run("start-osd"))
	check(t, b.Start(t.Context()))
	s.run("bucket", "split", bucket)
	l.advance(b, c)
	check(t, a.Signal(syscall.SIGCONT))
	l.advance(a, b, c)

	l.verify()
	s.run("fsck")
}

func TestUnavailableWhileCephIsAway(t *testing.T) {
	s := newStore(t, cephURL(t))
	cluster := throwawayCluster(t)
	g := s.serve()
	c := newSDK(t, g)
	c.createBucket()
	c.put("before", []byte("before"))

	check(t, cluster.Run("stop-osd"))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // when most clients give up
	defer cancel()
	var requests sync.WaitGroup
	for name, request := range map[string]func() error{
		"PUT":    func() error { _, err := c.tryPut(ctx, "during", []byte("during")); return err },
		"GET":    func() error { _, _, err := c.tryGet(ctx, "before", ""); return err },
		"DELETE": func() error { _, err := c.tryRemove(ctx, "during", ""); return err },
		"LIST": func() error {
			_, err := c.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: aws.String(bucket)})
			return err
		},
	} {
		requests.Go(func() {
			began := time.Now()
			if err := request(); errorCode(err) != "ServiceUnavailable" {
				t.Errorf("%s: got %v, want ServiceUnavailable", name, err)
			}
			t.Logf("%s was answered after %v", name, time.Since(began).Round(time.Second))
		})
	}
	if g.Ready(ctx) == nil {
		t.Error("/readyz says ready without an OSD")
	}
	if _, err := g.Get(ctx, "/healthz"); err != nil {
		t.Error(err)
	}
	requests.Wait()

	check(t, cluster.Run("start-osd"))
	eventually(t, "the gateway is ready again", func() bool { return g.Ready(t.Context()) == nil })
	wantBody(t, c, "before", "", []byte("before"))
	wantBody(t, c, "during", c.put("during", []byte("after")), []byte("after"))
	check(t, g.Drain(t.Context()))
	check(t, g.Stop())
}
