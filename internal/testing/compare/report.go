package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
)

func (c *contest) report(ctx context.Context) error {
	header := []string{"Row", "Varve", c.peer.name(), "Ratio", "Target", "p99, ms", "Peak RSS, MiB"}
	if c.cluster != nil {
		header = append(header, "RADOS writes + reads a request")
	}
	fmt.Printf("Medians of %s on %d cores; pairs are Varve / %s.\n\n", english.Plural(c.rounds, "round", ""), runtime.NumCPU(), c.peer.name())
	printRow(header)
	printRow(slices.Repeat([]string{"---"}, len(header)))
	for _, s := range scenarios {
		for _, r := range c.chosen(s) {
			printRow(c.cells(r)[:len(header)])
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.faults)) {
		fmt.Printf("\n%s failed the row %s: %v.\n", c.peer.name(), name, c.faults[name])
	}
	if c.cluster != nil {
		return nil
	}
	return c.reportCommand(ctx)
}

func printRow(cells []string) { fmt.Println("|", strings.Join(cells, " | "), "|") }

func (c *contest) cells(r row) []string {
	ours, theirs := summarize(c.ours[r.name]), summarize(c.theirs[r.name])
	pair := func(format func(sample) string) string {
		if theirs == (sample{}) {
			return format(ours)
		}
		return format(ours) + " / " + format(theirs)
	}
	rival, ratio, verdict := "-", "-", "-"
	if theirs != (sample{}) {
		times, target := r.metric.ratio(ours.value, theirs.value), r.ceph
		rival, ratio = r.metric.format(theirs.value), fmt.Sprintf("%.2fx", times)
		if c.cluster == nil {
			target = r.embedded
		}
		if target > 0 {
			verdict = fmt.Sprintf("%gx, %s", target, map[bool]string{true: "met", false: "missed"}[times >= target])
		}
	}
	return []string{
		r.title, r.metric.format(ours.value), rival, ratio, verdict,
		pair(func(s sample) string { return fmt.Sprintf("%.1f", s.p99) }),
		pair(func(s sample) string {
			if s.peakMiB == 0 {
				return "-"
			}
			return fmt.Sprintf("%.0f", s.peakMiB)
		}),
		pair(func(s sample) string { return fmt.Sprintf("%.2f + %.2f", s.writes, s.reads) }),
	}
}

// summarize takes the median of each figure, but the highest peak of memory.
func summarize(samples []sample) sample {
	if len(samples) == 0 {
		return sample{}
	}
	var values, p99s, reads, writes, peaks []float64
	for _, s := range samples {
		values, p99s, peaks = append(values, s.value), append(p99s, s.p99), append(peaks, s.peakMiB)
		reads, writes = append(reads, s.reads), append(writes, s.writes)
	}
	return sample{value: median(values), p99: median(p99s), reads: median(reads), writes: median(writes), peakMiB: slices.Max(peaks)}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// reportCommand times a whole command on the store that the rounds have filled.
func (c *contest) reportCommand(ctx context.Context) error {
	if err := c.varve.run(ctx, "bucket", "create", "commands", "--owner", "bench"); err != nil {
		return err
	}
	var times []float64
	for range 11 {
		began := time.Now()
		if err := c.varve.run(ctx, "object", "put", "commands/key", os.DevNull); err != nil {
			return err
		}
		times = append(times, milliseconds(time.Since(began)))
	}
	fmt.Printf("\n`varve object put`, from start to exit: median %.0f ms, slowest %.0f ms.\n", median(times), slices.Max(times))
	return nil
}
