//go:build ceph

package ceph

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"
)

// usualConfs is where a client of Ceph looks for its configuration.
const usualConfs = "/etc/ceph/$cluster.conf,$home/.ceph/$cluster.conf,$cluster.conf"

// findConf returns the path of ceph.conf, or "" if none is named and the usual
// places have none. It refuses a ceph.conf or a keyring on which librados would
// abort the process.
//
// librados parses the keyring as soon as it learns its path, unless cephx is off. So to
// check the keyring first, we get the path from a separate handle that has cephx off and
// never connects.
func findConf(named, user string) (string, error) {
	c, err := create(user)
	if err != nil {
		return "", err
	}
	defer c.shutdown()
	_ = c.set("auth_supported", "none") // a librados without this old option must still work

	// A client does not use osd_data, so we borrow it: setting a path there and reading it
	// back expands $home and the like.
	if err := c.set("osd_data", cmp.Or(named, usualConfs)); err != nil {
		return "", err
	}
	conf, content, err := firstReadable(c.get("osd_data"), ",;")
	if err != nil && (named != "" || c.get("mon_host") == "") { // if no file was named, mon_host in CEPH_ARGS is enough
		return "", fmt.Errorf("cannot read Ceph's configuration (%w): name the cluster's ceph.conf with --ceph-conf or CEPH_CONF", err)
	}
	if err := checkText(content); err != nil {
		return "", fmt.Errorf("the Ceph configuration %s %w", conf, err)
	}
	if err := c.read(conf); err != nil {
		return "", err
	}

	// Not every cluster needs a keyring, so only connecting can tell that one is missing.
	keyring, content, _ := firstReadable(c.get("keyring"), ",;= \t")
	if err := checkText(content); err != nil {
		return "", fmt.Errorf("the Ceph keyring %s %w", keyring, err)
	}
	return conf, nil
}

// firstReadable returns the file that librados takes from a list of paths, or
// why it cannot read the first.
func firstReadable(list, separators string) (string, []byte, error) {
	var first error
	for path := range strings.FieldsFuncSeq(list, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		content, err := readSized(path)
		if err == nil {
			return path, content, nil
		}
		first = cmp.Or(first, err)
	}
	return "", nil, cmp.Or(first, fs.ErrNotExist)
}

// readSized reads a file as librados does, which treats a pipe or a device as empty.
func readSized(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return nil, err
	}
	return os.ReadFile(path)
}

// token matches the pieces of text in which Ceph's parser allows any character. Outside
// those it captures a non-ASCII character, which would fail an assertion in the parser.
var token = regexp.MustCompile(strings.Join([]string{
	`[#;][^\r\n]*`,           // a comment
	`\\(?:\r\n|[[:ascii:]])`, // an escape, or a line that goes on
	`[\r\n][ \t]*\w[\w \t-]*=[ \t]*(?:"(?:\\.|[^"\\\r\n])*"|'(?:\\.|[^'\\\r\n])*')`, // a setting with a quoted value
	`([[:^ascii:]])`,
}, "|"))

// checkText describes what Ceph cannot read in a file. The message is worded to follow the
// file's name.
func checkText(content []byte) error {
	if bytes.HasPrefix(content, []byte("\uFEFF")) {
		return errors.New("starts with a byte-order mark, which Ceph cannot read: save it as UTF-8 without one")
	}
	if !utf8.Valid(content) || bytes.IndexByte(content, 0) >= 0 {
		return errors.New("is not UTF-8 text: save it as UTF-8 without a byte-order mark")
	}
	lines := "\n" + string(content) // each after a line end
	for _, match := range token.FindAllStringSubmatchIndex(lines, -1) {
		if at := match[2]; at >= 0 {
			char, _ := utf8.DecodeRuneInString(lines[at:])
			return fmt.Errorf("has %#U in line %d, where Ceph reads only ASCII: remove it, or put the value in quotes",
				char, strings.Count(lines[:at], "\n"))
		}
	}
	return nil
}
