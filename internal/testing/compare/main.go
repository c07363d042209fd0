// Compare is `make bench`. It runs each scenario against Varve and a peer in
// turn, several times, and prints the medians as a Markdown table.
//
// The peer is radosgw, on a throwaway cluster that both share. With --peer it
// is any running S3 server, and Varve uses the embedded store. Only one server
// is under load at a time. Run it from the root of the checkout.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.com/varve/internal/testing/launch"
)

type options struct {
	binary, peerURL string
	rows            []string
	rounds          int
	scale           float64
}

func main() {
	var o options
	flag.StringVar(&o.binary, "varve", "bin/varve", "the `binary` to measure")
	flag.StringVar(&o.peerURL, "peer", "", "compare the embedded store with the server at this `URL`, whose keys are in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	flag.IntVar(&o.rounds, "rounds", 3, "measure each row this many `times`")
	flag.Float64Var(&o.scale, "scale", 1, "multiply the numbers of objects by this `factor`")
	quick := flag.Bool("quick", false, "one round, with a quarter of the objects")
	rows := flag.String("rows", "", "measure only these `rows`, with commas between: "+strings.Join(rowNames(true), ", "))
	flag.Parse()
	if *quick {
		o.rounds, o.scale = 1, o.scale/4
	}
	o.rows = strings.Split(*rows, ",")
	if *rows == "" {
		o.rows = rowNames(false)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func (o options) validate() error {
	for _, name := range o.rows {
		if !slices.Contains(rowNames(true), name) {
			return fmt.Errorf("there is no row %q; the rows are %s", name, strings.Join(rowNames(true), ", "))
		}
	}
	if o.rounds < 1 || o.scale <= 0 {
		return errors.New("--rounds and --scale must be positive")
	}
	if o.peerURL != "" && (os.Getenv("AWS_ACCESS_KEY_ID") == "" || os.Getenv("AWS_SECRET_ACCESS_KEY") == "") {
		return errors.New("--peer needs the peer's keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return nil
}

func run(ctx context.Context, o options) (err error) {
	if err := o.validate(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "varve-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	c := &contest{options: o, ours: map[string][]sample{}, theirs: map[string][]sample{}, faults: map[string]error{}}
	store := filepath.Join(dir, "store")
	if o.peerURL != "" {
		c.peer = external(o.peerURL)
	} else {
		c.cluster = &launch.Cluster{Script: "scripts/ceph-cluster", Dir: filepath.Join(dir, "ceph")}
		defer func() { err = errors.Join(err, c.cluster.Run("stop")) }()
		if err := errors.Join(c.cluster.Run("start"), c.cluster.Run("rgw")); err != nil {
			return err
		}
		if err := os.Setenv("CEPH_CONF", c.cluster.Env["CEPH_CONF"]); err != nil {
			return err
		}
		c.peer, store = radosgw{c.cluster}, "ceph://"+c.cluster.Env["VARVE_TEST_POOL"]
	}
	c.varve, err = newVarve(ctx, o.binary, store, dir)
	if err != nil {
		return err
	}
	for round := range o.rounds {
		for _, s := range scenarios {
			if err := c.runRound(ctx, s, round); err != nil {
				return err
			}
		}
	}
	return c.report(ctx)
}
