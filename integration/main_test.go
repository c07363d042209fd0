package integration

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"testing"
	"time"
)

// binary is the path of the varve under test.
var binary = os.Getenv("VARVE_TEST_BINARY")

// scratch is a folder that lasts for the whole run.
var scratch string

func TestMain(m *testing.M) {
	var err error
	scratch, err = os.MkdirTemp("", "varve-integration")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	if binary == "" {
		binary = filepath.Join(scratch, "varve")
		if err := build("..", binary); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// build compiles the varve in the folder source with the tags of this test, and with the race detector if the test has it.
func build(source, path string, flags ...string) error {
	args := append([]string{"build", "-C", source, "-o", path}, flags...)
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "-tags" || setting.Key == "-race" {
				args = append(args, setting.Key+"="+setting.Value)
			}
		}
	}
	if output, err := exec.Command("go", append(args, "./cmd/varve")...).CombinedOutput(); err != nil {
		return fmt.Errorf("building varve in %s: %w\n%s", source, err, output)
	}
	return nil
}

var foreignSetting = regexp.MustCompile(`(?i)^(AWS_|VARVE_|RCLONE_|RESTIC_|\w*_proxy=)`)

// isolatedEnv is our environment without whatever could lead a program to a
// store or an account of the developer's. Programs keep their files in home.
func isolatedEnv(home string) []string {
	return append(slices.DeleteFunc(os.Environ(), foreignSetting.MatchString),
		"AWS_EC2_METADATA_DISABLED=true", "AWS_DEFAULT_REGION="+region, "AWS_PAGER=",
		"AWS_CONFIG_FILE="+filepath.Join(home, "aws-config"),
		"AWS_SHARED_CREDENTIALS_FILE="+filepath.Join(home, "aws-credentials"),
		"RCLONE_CONFIG="+filepath.Join(home, "rclone.conf"),
		"XDG_DATA_HOME="+home,
		"GORACE=atexit_sleep_ms=0 halt_on_error=1",
	)
}

// A program is a command line to which each call adds arguments.
type program struct {
	t       testing.TB
	env     []string
	command []string
}

// with returns the program with more arguments.
func (p program) with(args ...string) program {
	p.command = slices.Concat(p.command, args)
	return p
}

// try returns the standard output. The error holds the standard error.
func (p program) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	command := p.with(args...).command
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	var stderr bytes.Buffer
	cmd.Env, cmd.Stderr, cmd.WaitDelay = p.env, &stderr, time.Second
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, &stderr)
	}
	return string(output), err
}

func (p program) run(args ...string) string {
	p.t.Helper()
	output, err := p.try(args...)
	if err != nil {
		p.t.Fatalf("%q: %v\n%s", p.with(args...).command, err, output)
	}
	return output
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for a condition that should soon hold.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// noise returns incompressible bytes, the same for the same seed.
func noise(seed string, size int) []byte {
	var key [32]byte
	copy(key[:], seed)
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data) // it cannot fail
	return data
}

func tempFile(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, data, 0o600))
	return path
}
