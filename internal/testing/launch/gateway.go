// Package launch runs real processes on loopback, for integration/ and for
// `make bench`: gateways, and the throwaway cluster of scripts/ceph-cluster.
// It signals only processes that it started. One goroutine at a time starts
// and stops a Gateway or a Cluster.
package launch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// patience bounds every wait for a gateway.
const patience = 60 * time.Second

// A Gateway is a `varve serve` that keeps its addresses across restarts.
type Gateway struct {
	Address string // of the S3 listener
	Admin   string // of the admin listener

	command []string
	env     []string
	log     string

	process *os.Process
	exited  chan struct{}
	exit    error // set before exited is closed
}

// NewGateway prepares command, which ends in `serve` and its flags. The
// process gets env, or ours if that is nil, and appends its output to the file log.
func NewGateway(command, env []string, log string) (*Gateway, error) {
	addresses, err := FreeAddresses(2)
	if err != nil {
		return nil, err
	}
	return &Gateway{
		Address: addresses[0], Admin: addresses[1], env: env, log: log,
		command: slices.Concat(command, []string{"--listen", addresses[0], "--admin-listen", addresses[1]}),
	}, nil
}

// FreeAddresses finds unused loopback ports. They lie below the ephemeral
// range, so no outgoing connection takes one while its gateway is down.
func FreeAddresses(n int) ([]string, error) {
	var found []string
	for range 100 * n {
		listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", 20_000+rand.IntN(12_000)))
		if err != nil {
			continue
		}
		defer listener.Close()
		found = append(found, listener.Addr().String())
		if len(found) == n {
			return found, nil
		}
	}
	return nil, errors.New("no free port on 127.0.0.1")
}

// Start starts the process and waits until it is ready.
func (g *Gateway) Start(ctx context.Context) error {
	log, err := os.OpenFile(g.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(g.command[0], g.command[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = g.env, log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	g.process, g.exited = cmd.Process, make(chan struct{})
	go func() {
		g.exit = cmd.Wait()
		close(g.exited)
	}()
	if err := g.await(ctx, "become ready", g.Ready); err != nil {
		g.Kill()
		return err
	}
	return nil
}

// await polls check until it succeeds, for as long as the process lives.
func (g *Gateway) await(ctx context.Context, what string, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-g.exited:
			return fmt.Errorf("the gateway ended before it could %s (%w):\n%s", what, g.exit, g.LogTail())
		case <-ctx.Done():
			return fmt.Errorf("the gateway did not %s (%w):\n%s", what, err, g.LogTail())
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Signal sends the process a signal.
func (g *Gateway) Signal(signal os.Signal) error { return g.process.Signal(signal) }

// Stop sends SIGTERM and waits.
func (g *Gateway) Stop() error {
	if err := g.Signal(syscall.SIGTERM); err != nil {
		return fmt.Errorf("stopping the gateway: %w:\n%s", err, g.LogTail())
	}
	return g.Wait()
}

// Wait fails unless the process soon exits with status 0.
func (g *Gateway) Wait() error {
	select {
	case <-g.exited:
	case <-time.After(patience):
		g.Kill()
	}
	if g.exit != nil {
		return fmt.Errorf("the gateway did not exit cleanly (%w):\n%s", g.exit, g.LogTail())
	}
	return nil
}

// Kill ends the process with SIGKILL, if it is running.
func (g *Gateway) Kill() {
	if g.process != nil {
		_ = g.process.Kill() // it fails only if the process has gone
		<-g.exited
	}
}

// PID is the process's id.
func (g *Gateway) PID() int { return g.process.Pid }

// Log is all that the gateway has printed.
func (g *Gateway) Log() string {
	text, err := os.ReadFile(g.log)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// LogTail is the end of Log.
func (g *Gateway) LogTail() string {
	text := g.Log()
	return text[max(0, len(text)-4096):]
}

// Ready asks /readyz.
func (g *Gateway) Ready(ctx context.Context) error {
	_, err := g.Get(ctx, "/readyz")
	return err
}

// Get fetches a path from the admin listener. Any status but 200 is an error.
func (g *Gateway) Get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+g.Admin+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

var pendingGauge = regexp.MustCompile(`(?m)^varve_pending_roll_forwards (\S+)$`)

// Drain waits until the gateway has no roll-forward pending.
func (g *Gateway) Drain(ctx context.Context) error {
	return g.await(ctx, "drain its roll-forwards", func(ctx context.Context) error {
		metrics, err := g.Get(ctx, "/metrics")
		if err != nil {
			return err
		}
		if match := pendingGauge.FindSubmatch(metrics); match == nil || string(match[1]) != "0" {
			return fmt.Errorf("/metrics has %q", pendingGauge.Find(metrics))
		}
		return nil
	})
}

var highWaterMark = regexp.MustCompile(`VmHWM:\s+(\d+) kB`)

// PeakRSS is the most memory, in bytes, that a running Linux process has had resident.
func PeakRSS(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	match := highWaterMark.FindSubmatch(status)
	if match == nil {
		return 0, fmt.Errorf("process %d has ended", pid)
	}
	kib, err := strconv.ParseInt(string(match[1]), 10, 64)
	return kib << 10, err
}

var crashReport = regexp.MustCompile(`(?ms)^(panic: |fatal error: |WARNING: DATA RACE).*`)

// Crash is the log from the first panic or data race on, or "" if there was none.
func (g *Gateway) Crash() string {
	report := crashReport.FindString(g.Log())
	return report[:min(len(report), 8192)]
}
