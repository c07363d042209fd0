package launch

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"time"
)

// ask sends a command to an OSD's admin socket, and decodes the answer. That
// takes about a millisecond, where the ceph tool needs half a second to start.
func (c *Cluster) ask(osd int, command string, answer any) error {
	conn, err := net.Dial("unix", filepath.Join(c.Dir, "run", fmt.Sprintf("osd.%d.asok", osd)))
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := io.WriteString(conn, command+"\x00"); err != nil {
		return err
	}
	var length uint32
	if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
		return err
	}
	text := make([]byte, length)
	if _, err := io.ReadFull(conn, text); err != nil {
		return err
	}
	if bytes.HasPrefix(text, []byte("ERROR")) {
		return fmt.Errorf("osd.%d: %q", osd, text)
	}
	return json.Unmarshal(text, answer)
}

// Operations counts client operations. One that both reads and writes is a write.
type Operations struct{ Reads, Writes int64 }

// Operations asks the first OSD for its totals.
func (c *Cluster) Operations() (Operations, error) {
	var dump struct {
		OSD struct {
			Reads  int64 `json:"op_r"`
			Writes int64 `json:"op_w"`
			Both   int64 `json:"op_rw"`
		}
	}
	err := c.ask(0, `{"prefix": "perf dump", "logger": "osd"}`, &dump)
	return Operations{Reads: dump.OSD.Reads, Writes: dump.OSD.Writes + dump.OSD.Both}, err
}

// PGCount is the number of placement groups of which an OSD holds a copy.
func (c *Cluster) PGCount(osd int) (int, error) {
	var status struct {
		PGs int `json:"num_pgs"`
	}
	err := c.ask(osd, `{"prefix": "status"}`, &status)
	return status.PGs, err
}

// PGState is the state of a placement group of the pool varve, such as "active+clean". It asks the
// group's primary, which has to be among the given OSDs, because ceph-mgr's copy can be out of date.
func (c *Cluster) PGState(pg int, osds ...int) (string, error) {
	const pool = 1 // the script makes it first
	refusals := fmt.Errorf("none of the OSDs %v is the primary of PG %d.%x", osds, pool, pg)
	for _, osd := range osds {
		var query struct{ State string }
		err := c.ask(osd, fmt.Sprintf(`{"prefix": "query", "pgid": "%d.%x"}`, pool, pg), &query)
		if err == nil {
			return query.State, nil
		}
		refusals = errors.Join(refusals, err)
	}
	return "", refusals
}
