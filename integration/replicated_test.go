//go:build ceph && throwaway

package integration

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/testing/launch"
)

var threeOSDs = []int{0, 1, 2}

// A replicatedRig is a cluster of three OSDs, with two gateways under load.
type replicatedRig struct {
	ownCluster
	load     *load
	gateways []*launch.Gateway
}

// TestThreeOSDsUnderFaults takes VARVE_TEST_ROUNDS rounds, by default one. In each, PGs split while one
// OSD is dead, and another hangs while they merge again. Ceph's heartbeats and logs have their usual settings.
func TestThreeOSDsUnderFaults(t *testing.T) {
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("VARVE_TEST_ROUNDS"), "1"))
	if err != nil || rounds < 1 {
		t.Fatalf("VARVE_TEST_ROUNDS is %q, and must be a number from 1 up", os.Getenv("VARVE_TEST_ROUNDS"))
	}
	const few, many = 4, 7
	cluster := startOwnCluster(t, len(threeOSDs),
		fmt.Sprint("osd_pool_default_pg_num=", few), fmt.Sprint("osd_pool_default_pgp_num=", few),
		// ceph-mgr takes each step of a split or a merge as soon as it can.
		"target_max_misplaced_ratio=1", "mgr_tick_period=1", "mgr_stats_period=1",
		// Recovery is not paced as for a spinning disk, in Ceph 16 or in 18.
		"osd_recovery_sleep_hdd=0", "osd_recovery_max_active=16", "osd_max_backfills=8",
		"osd_mclock_profile=high_recovery_ops", "osd_mclock_override_recovery_settings=true",
		// By default an OSD exits when it is marked down for the sixth time.
		"osd_max_markdown_count=1000")
	check(t, cluster.Run("mgr"))
	r := replicatedRig{ownCluster: cluster}
	if size := r.pool().Size; size != len(threeOSDs) {
		t.Fatalf("the pool has size %d", size)
	}
	r.awaitClean(few)
	s := cluster.newStore(t, "replicated")
	r.gateways = []*launch.Gateway{s.serve(), s.serve()}
	r.load = startLoad(t, r.gateways...)
	r.advance("the start")
	s.run("bucket", "split", bucket, "--at", "1")

	for round := range rounds {
		dead, hung := round%len(threeOSDs), (round+1)%len(threeOSDs)

		// The OSD that dies comes back to PGs that have split without it.
		r.onOSD("stop-osd", dead)
		r.awaitDown(dead)
		r.advance(fmt.Sprint("the death of osd.", dead))
		r.setPGs(many)
		r.awaitPGs(hung, "PGs have split", func(held int) bool { return held == many })
		r.advance("a split")
		r.onOSD("start-osd", dead)
		r.awaitClean(many)
		r.advance("recovery")

		// Every write waits for the OSD that hangs until it is marked down, which outlasts the gateways' timeout.
		r.setPGs(few)
		r.awaitPGs(hung, "the first PGs have merged", func(held int) bool { return held < many })
		r.onOSD("freeze-osd", hung)
		t.Logf("osd.%d hangs with pg_num at %d", hung, r.pool().PGs)
		r.awaitDown(hung)
		r.advance(fmt.Sprint("the freezing of osd.", hung))
		r.onOSD("thaw-osd", hung)
		r.awaitClean(few)
		r.advance("the merges")

		// Every other round ends with two OSDs dead at once, so that no PG can serve for a while.
		if round%2 == 1 {
			r.onOSD("stop-osd", dead)
			r.onOSD("stop-osd", hung)
			r.onOSD("start-osd", dead)
			r.onOSD("start-osd", hung)
			r.awaitClean(few)
			r.advance("the death of two OSDs")
		}
	}

	r.load.verify()
	for _, g := range r.gateways {
		check(t, g.Stop())
	}
	s.run("fsck")
	s.run("gc", "--grace", "0", "--full")
	s.run("fsck")
	s.run("scrub")
}

// advance fails unless each gateway acknowledges dozens more changes. It follows every fault, so a run
// cannot pass on requests that all failed.
func (r replicatedRig) advance(after string) {
	r.t.Helper()
	r.t.Logf("%v: waiting for progress after %s", time.Since(r.load.began).Round(time.Second), after)
	r.load.advance(r.gateways...)
}

func (r replicatedRig) onOSD(verb string, osd int) {
	r.t.Helper()
	check(r.t, r.Run(verb, strconv.Itoa(osd)))
}

type poolState struct {
	Size int
	PGs  int `json:"pg_num"`
}

func (r replicatedRig) pool() poolState {
	var pools [1]poolState
	r.report(&pools, "osd", "pool", "ls", "detail")
	return pools[0]
}

func (r replicatedRig) setPGs(pgs int) {
	r.t.Helper()
	r.tool(r.t, "ceph", "osd", "pool", "set", "varve").run("pg_num", strconv.Itoa(pgs))
}

// await repeats check, seldom enough to leave the processors to the cluster, until it succeeds.
func (r replicatedRig) await(what string, check func() error) {
	r.t.Helper()
	deadline := time.Now().Add(3 * time.Minute)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting until %s: %v", what, err)
		}
		time.Sleep(250 * time.Millisecond)
	}
}

// awaitDown waits until the other OSDs have noticed, and had the monitor mark this one down.
func (r replicatedRig) awaitDown(osd int) {
	r.t.Helper()
	others := slices.DeleteFunc(slices.Clone(threeOSDs), func(other int) bool { return other == osd })
	r.await(fmt.Sprintf("osd.%d is marked down", osd), func() error {
		state, err := r.PGState(0, others...)
		if err == nil && !strings.Contains(state, "undersized") {
			return fmt.Errorf("the first PG is %s", state)
		}
		return err
	})
}

// clean fails unless each OSD holds exactly this many PGs, and all are active and clean. So it is the
// OSDs' own word that PGs have split or merged, and not only the monitor's that they should.
func (r replicatedRig) clean(pgs int) error {
	for _, osd := range threeOSDs {
		held, err := r.PGCount(osd)
		if err != nil {
			return err
		}
		if held != pgs {
			return fmt.Errorf("osd.%d holds %d PGs", osd, held)
		}
	}
	for pg := range pgs {
		state, err := r.PGState(pg, threeOSDs...)
		if err != nil {
			return err
		}
		if !strings.HasPrefix(state, "active+clean") { // it may be scrubbing too
			return fmt.Errorf("PG %d is %s", pg, state)
		}
	}
	return nil
}

func (r replicatedRig) awaitClean(pgs int) {
	r.t.Helper()
	r.await(fmt.Sprint(pgs, " PGs are clean"), func() error { return r.clean(pgs) })
}

// awaitPGs waits until the number of PGs on an OSD meets a condition. It asks the OSD, because on a
// busy machine the ceph tool takes so long to start that all the merges would be over.
func (r replicatedRig) awaitPGs(osd int, what string, holds func(held int) bool) {
	r.t.Helper()
	r.await(what, func() error {
		held, err := r.PGCount(osd)
		if err == nil && !holds(held) {
			return fmt.Errorf("osd.%d holds %d PGs", osd, held)
		}
		return err
	})
}
