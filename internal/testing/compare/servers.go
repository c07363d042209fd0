package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"example.com/varve/internal/cli/bench"
	"example.com/varve/internal/testing/launch"
)

const region = "us-east-1"

// A server is one side of the comparison. Each trial lies between a start and a stop.
type server interface {
	name() string
	start(ctx context.Context, gateways int) (bench.Target, error)
	restart(ctx context.Context) error
	drain(ctx context.Context) error // waits for the work that answered requests have left
	peakRSS() (int64, error)
	stop() error
}

// varve runs only during its trials, so its background work is never charged to the peer.
type varve struct {
	command        []string
	dir            string
	access, secret string
	gateways       []*launch.Gateway
}

func newVarve(ctx context.Context, binary, store, dir string) (*varve, error) {
	v := &varve{command: []string{binary, "--store", store}, dir: dir, access: rand.Text(), secret: rand.Text()}
	return v, v.run(ctx, "user", "create", "bench", "--access-key", v.access, "--secret-key", v.secret)
}

func (v *varve) run(ctx context.Context, args ...string) error {
	if output, err := exec.CommandContext(ctx, v.command[0], slices.Concat(v.command[1:], args)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w: %s", v.command[0], args[0], err, output)
	}
	return nil
}

func (*varve) name() string { return "Varve" }

func (v *varve) start(ctx context.Context, gateways int) (bench.Target, error) {
	target := bench.Target{Access: v.access, Secret: v.secret, Region: region}
	for n := range gateways {
		g, err := launch.NewGateway(slices.Concat(v.command, []string{"serve"}), nil, filepath.Join(v.dir, fmt.Sprint("log.", n)))
		if err != nil {
			return target, err
		}
		if err := g.Start(ctx); err != nil {
			return target, err
		}
		v.gateways, target.Endpoints = append(v.gateways, g), append(target.Endpoints, "http://"+g.Address)
	}
	return target, nil
}

func (v *varve) each(do func(*launch.Gateway) error) (err error) {
	for _, g := range v.gateways {
		err = errors.Join(err, do(g))
	}
	return err
}

func (v *varve) restart(ctx context.Context) error {
	return v.each(func(g *launch.Gateway) error { return errors.Join(g.Stop(), g.Start(ctx)) })
}

func (v *varve) drain(ctx context.Context) error {
	return v.each(func(g *launch.Gateway) error { return g.Drain(ctx) })
}

func (v *varve) peakRSS() (peak int64, err error) {
	err = v.each(func(g *launch.Gateway) error {
		rss, err := launch.PeakRSS(g.PID())
		peak = max(peak, rss)
		return err
	})
	return peak, err
}

func (v *varve) stop() error {
	defer func() { v.gateways = nil }()
	return v.each((*launch.Gateway).Stop)
}

// external is a server that someone else runs, so it cannot be restarted or watched.
type external string

func (external) name() string                  { return "Peer" }
func (external) restart(context.Context) error { return nil }
func (external) drain(context.Context) error   { return nil }
func (external) peakRSS() (int64, error)       { return 0, nil }
func (external) stop() error                   { return nil }

func (e external) start(context.Context, int) (bench.Target, error) {
	return bench.Target{
		Endpoints: []string{string(e)}, Region: cmp.Or(os.Getenv("AWS_REGION"), region),
		Access: os.Getenv("AWS_ACCESS_KEY_ID"), Secret: os.Getenv("AWS_SECRET_ACCESS_KEY"),
	}, nil
}

// radosgw stays up, idle, between its trials.
type radosgw struct{ cluster *launch.Cluster }

func (radosgw) name() string                    { return "radosgw" }
func (r radosgw) restart(context.Context) error { return r.cluster.Run("rgw") }
func (radosgw) drain(context.Context) error     { return nil }
func (radosgw) stop() error                     { return nil }

func (r radosgw) start(context.Context, int) (bench.Target, error) {
	env := r.cluster.Env
	return bench.Target{
		Endpoints: []string{env["RGW_ENDPOINT"]}, Access: env["RGW_ACCESS_KEY"], Secret: env["RGW_SECRET_KEY"], Region: region,
	}, nil
}

func (r radosgw) peakRSS() (int64, error) {
	pid, err := r.cluster.RadosgwPID()
	if err != nil {
		return 0, err
	}
	return launch.PeakRSS(pid)
}
