//go:build ceph

package ceph

// #include <stdlib.h>
// #include <rados/librados.h>
import "C"

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unsafe"
)

// timeouts, in seconds, replace Ceph's defaults, which wait for minutes or for ever. A
// different value in ceph.conf is kept.
var timeouts = []struct {
	option      string
	ceph, varve int
}{
	{"client_mount_timeout", 300, 5},
	{"rados_mon_op_timeout", 0, 5},
	{"rados_osd_op_timeout", 0, 10},
}

// settings override ceph.conf.
var settings = map[string]string{
	// Our errors say what is wrong, and stderr may be a log in JSON.
	"log_to_stderr": "false",
	"err_to_stderr": "false",
	// These throttles would block a thread for each waiting call, even beyond the call's
	// timeout.
	"objecter_inflight_ops":      "0",
	"objecter_inflight_op_bytes": "0",
}

// syntax is the advice for a ceph.conf or a keyring that librados cannot parse.
const syntax = "each line must be a [section], a name = value or a comment, and the last one needs a line end too"

// cluster is a librados handle.
type cluster struct{ handle C.rados_t }

// text returns s as a C string for the length of one call.
func text(s string) *C.char { return chars(append([]byte(s), 0)) }

func errnoOf(result C.int) error {
	if result < 0 {
		return syscall.Errno(-result)
	}
	return nil
}

// userName returns the full name of the cephx user. It parses CEPH_ARGS itself, because
// librados reads that only after the name has been fixed.
func userName(given string) string {
	args, fromEnv := strings.Fields(strings.ReplaceAll(os.Getenv("CEPH_ARGS"), "=", " ")), ""
	for i := 0; i+1 < len(args); i++ {
		if slices.Contains([]string{"--id", "--user", "--name", "-n"}, args[i]) {
			fromEnv = args[i+1]
		}
	}
	return "client." + strings.TrimPrefix(cmp.Or(given, fromEnv, "admin"), "client.")
}

func create(user string) (cluster, error) {
	var handle C.rados_t
	if err := errnoOf(C.rados_create2(&handle, text("ceph"), text(user), 0)); err != nil {
		return cluster{}, fmt.Errorf("start librados as %s: %w", user, err)
	}
	return cluster{handle}, nil
}

func connect(config Config, user string) (cluster, error) {
	conf, err := findConf(cmp.Or(config.ConfFile, os.Getenv("CEPH_CONF")), user)
	if err != nil {
		return cluster{}, err
	}
	c, err := create(user)
	if err != nil {
		return cluster{}, err
	}
	err = c.configure(conf)
	if err == nil {
		err = c.explain(errnoOf(C.rados_connect(c.handle)), user, config.Pool)
	}
	if err != nil {
		c.shutdown()
	}
	return c, err
}

func (c cluster) shutdown() { C.rados_shutdown(c.handle) }

// read takes options from the file conf, unless that is "", and from CEPH_ARGS.
func (c cluster) read(conf string) error {
	if err := errnoOf(C.rados_conf_read_file(c.handle, text(cmp.Or(conf, os.DevNull)))); err != nil {
		return fmt.Errorf("librados cannot parse %s (%w): %s", conf, err, syntax)
	}
	if err := errnoOf(C.rados_conf_parse_env(c.handle, nil)); err != nil {
		return fmt.Errorf("librados cannot use CEPH_ARGS (%w): correct or unset it", err)
	}
	return nil
}

func (c cluster) configure(conf string) error {
	if err := c.read(conf); err != nil {
		return err
	}
	var err error
	for option, value := range settings {
		err = errors.Join(err, c.set(option, value))
	}
	for _, timeout := range timeouts {
		if c.seconds(timeout.option) == float64(timeout.ceph) {
			err = errors.Join(err, c.set(timeout.option, strconv.Itoa(timeout.varve)))
		}
	}
	// librados learns a restarted OSD's new address only when it finds an operation overdue.
	// So operations must become overdue before they time out.
	overdue := fmt.Sprint(min(c.seconds("rados_osd_op_timeout")/4, 1))
	return errors.Join(err, c.set("objecter_timeout", overdue), c.set("objecter_tick_interval", overdue))
}

func (c cluster) seconds(option string) float64 {
	seconds, _ := strconv.ParseFloat(c.get(option), 64) // librados has checked it
	return seconds
}

// get returns an option's value, or "" if it has none that fits.
func (c cluster) get(option string) string {
	value := make([]byte, 4096)
	if C.rados_conf_get(c.handle, text(option), chars(value), C.size_t(len(value))) < 0 {
		return ""
	}
	return C.GoString(chars(value))
}

func (c cluster) set(option, value string) error {
	if err := errnoOf(C.rados_conf_set(c.handle, text(option), text(value))); err != nil {
		return fmt.Errorf("set the Ceph option %s: %w", option, err)
	}
	return nil
}

// explain gives the cause of a failure to connect, and the fix.
func (c cluster) explain(err error, user, pool string) error {
	monitors, keyring := c.get("mon_host"), c.get("keyring")
	getKey := fmt.Sprintf("`ceph auth get-or-create %s %s`", user, capabilities(pool))
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ETIMEDOUT):
		return timedOut{fmt.Errorf("no Ceph monitor answers at %s: check that they run, and mon_host in ceph.conf", monitors)}
	case errors.Is(err, syscall.EPERM), errors.Is(err, syscall.EACCES):
		return fmt.Errorf("the Ceph monitors refuse %s: check --ceph-user, and that the keyring %s is readable and holds the key from %s",
			user, keyring, getKey)
	case errors.Is(err, syscall.EIO):
		return fmt.Errorf("librados cannot parse the keyring %s or a key in it: %s; %s prints a good one", keyring, syntax, getKey)
	case monitors == "":
		return fmt.Errorf("cannot find a Ceph monitor (%w): set mon_host in ceph.conf", err)
	}
	return fmt.Errorf("cannot connect to Ceph at %s as %s (%w): check mon_host and --ceph-user, and that the keyring %s holds the key from %s",
		monitors, user, err, keyring, getKey)
}

// command sends a command to the monitors, and returns its output.
func (c cluster) command(fields map[string]string) ([]byte, error) {
	encoded, err := json.Marshal(fields)
	if err != nil {
		return nil, err
	}
	command := C.CString(string(encoded))
	defer C.free(unsafe.Pointer(command))
	var output *C.char
	var size C.size_t
	err = errnoOf(C.rados_mon_command(c.handle, &command, 1, nil, 0, &output, &size, nil, nil))
	defer C.rados_buffer_free(output)
	return C.GoBytes(unsafe.Pointer(output), C.int(size)), err
}
