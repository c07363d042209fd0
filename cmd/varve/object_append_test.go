package main

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

func TestConcurrentAppendsAllLand(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	lines := make([]string, 8)
	results := make([]result, len(lines))
	var writers sync.WaitGroup
	for i := range lines {
		lines[i] = fmt.Sprintln("line", i)
		source := "-"
		if i%2 == 0 {
			source = fileOf(t, "line", lines[i])
		}
		writers.Go(func() { results[i] = sh.feed(lines[i]).run("object", "put", "--append", "box/log", source) })
	}
	writers.Wait()
	for _, r := range results {
		clitest.Equal(t, "the status after "+r.stderr, r.status, cli.ExitOK)
	}
	stored := slices.Sorted(strings.Lines(sh.ok("object", "get", "box/log")))
	clitest.Equal(t, "the lines", strings.Join(stored, ""), strings.Join(lines, ""))
}
