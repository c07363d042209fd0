// Command varve-sim runs the protocol simulator.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"example.com/varve/sim"
)

func main() {
	debug.SetGCPercent(400) // runs are short, and allocate much
	app := &cli.App{
		Name: "varve-sim", Usage: "simulate gateways and clients under faults, and check every promise", HideHelpCommand: true,
		Flags: []cli.Flag{
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "the first seed"},
			&cli.IntFlag{Name: "runs", Value: 1, Usage: "how many seeds to run, counting up"},
			&cli.BoolFlag{Name: "trace", Usage: "print every step"},
		},
		Action: simulate,
	}
	if err := app.Run(os.Args); err != nil {
		fmt.Fprintln(os.Stderr, "varve-sim:", err)
		os.Exit(1)
	}
}

func simulate(c *cli.Context) error {
	if c.Args().Present() {
		return fmt.Errorf("unexpected argument %q: give a seed as --seed N", c.Args().First())
	} else if c.Int("runs") < 1 {
		return errors.New("--runs must be at least 1")
	}
	out := bufio.NewWriter(c.App.Writer)
	var trace io.Writer
	if c.Bool("trace") {
		trace = out
	}
	hash, err := sim.Run(c.Uint64("seed"), c.Int("runs"), trace)
	if failure, ok := errors.AsType[*sim.Failure](err); ok {
		err = fmt.Errorf("%w\nreplay: go run ./cmd/varve-sim --seed %d --trace", err, failure.Seed)
	} else if err == nil {
		fmt.Fprintf(out, "%d runs, trace hash %016x\n", c.Int("runs"), hash)
	}
	return errors.Join(err, out.Flush())
}
