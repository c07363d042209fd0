package launch

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// A Cluster is the throwaway Ceph cluster that Script keeps in Dir.
type Cluster struct {
	Script, Dir string
	Env         map[string]string // Dir/env, as the last Run left it
}

// Run runs one of the script's verbs, with the arguments that follow the directory.
func (c *Cluster) Run(verb string, args ...string) error {
	if output, err := exec.Command(c.Script, append([]string{verb, c.Dir}, args...)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w: %s", c.Script, verb, err, output)
	}
	if verb == "stop" {
		return nil
	}
	text, err := os.ReadFile(filepath.Join(c.Dir, "env"))
	c.Env = map[string]string{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "export "), "=")
		c.Env[name] = strings.Trim(value, `'"`)
	}
	return err
}

// RadosgwPID is the process id of the cluster's radosgw.
func (c *Cluster) RadosgwPID() (int, error) {
	text, err := os.ReadFile(filepath.Join(c.Dir, "run", "client.rgw.pid"))
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}
