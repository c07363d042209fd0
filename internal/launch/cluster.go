package launch

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// A Cluster is the throwaway Ceph cluster that Script keeps in Dir.
type Cluster struct {
	Script, Dir string
	Env         map[string]string // Dir/env, as the last Run left it
}

// Run runs one of the script's verbs.
func (c *Cluster) Run(verb string) error {
	if output, err := exec.Command(c.Script, verb, c.Dir).CombinedOutput(); err != nil {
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

// Operations counts client operations. One that both reads and writes is a write.
type Operations struct{ Reads, Writes int64 }

// Operations asks the OSD for its totals, through its admin socket, since
// starting the ceph tool takes long enough for background work to blur them.
func (c *Cluster) Operations() (Operations, error) {
	conn, err := net.Dial("unix", filepath.Join(c.Dir, "run", "osd.0.asok"))
	if err != nil {
		return Operations{}, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return Operations{}, err
	}
	if _, err := io.WriteString(conn, `{"prefix": "perf dump", "logger": "osd"}`+"\x00"); err != nil {
		return Operations{}, err
	}
	var length uint32
	if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
		return Operations{}, err
	}
	var dump struct {
		OSD struct {
			Reads  int64 `json:"op_r"`
			Writes int64 `json:"op_w"`
			Both   int64 `json:"op_rw"`
		}
	}
	err = json.NewDecoder(io.LimitReader(conn, int64(length))).Decode(&dump)
	return Operations{Reads: dump.OSD.Reads, Writes: dump.OSD.Writes + dump.OSD.Both}, err
}
