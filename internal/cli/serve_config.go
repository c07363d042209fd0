package main

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/maintenance"
)

// serveConfig is serve's flags, checked before the store is touched.
type serveConfig struct {
	listen, adminListen string
	pprof               bool
	tls                 *tls.Config // nil for plain HTTP
	domains             []string
	maxRequests         int
	shutdownTimeout     time.Duration
	staleWindow         time.Duration
	lifecycleDay        time.Duration
	jobs                maintenance.Options
}

func readServeConfig(c *cli.Context) (config serveConfig, err error) {
	config = serveConfig{
		listen:      c.String("listen"),
		adminListen: c.String("admin-listen"),
		pprof:       c.Bool("pprof"),
		maxRequests: c.Int("max-requests"),
	}
	switch {
	case config.listen == "": // which would mean every interface
		return config, cmdline.Usagef(c, "--listen is empty")
	case config.pprof && config.adminListen == "":
		return config, cmdline.Usagef(c, "--pprof needs --admin-listen")
	case config.maxRequests < 1:
		return config, cmdline.Usagef(c, "--max-requests must be at least 1")
	case (c.String("tls-cert") == "") != (c.String("tls-key") == ""):
		return config, cmdline.Usagef(c, "give both --tls-cert and --tls-key; they may be the same file")
	}
	if config.shutdownTimeout, err = durationFlag(c, "shutdown-timeout", 0); err != nil {
		return config, err
	}
	if config.staleWindow, err = durationFlag(c, "stale-window", 0); err != nil {
		return config, err
	}
	if config.lifecycleDay, err = durationFlag(c, "lifecycle-day", time.Millisecond); err != nil {
		return config, err
	}
	if config.jobs, err = readJobOptions(c, config.lifecycleDay); err != nil {
		return config, err
	}
	if config.domains, err = readDomains(c); err != nil {
		return config, err
	}
	if c.String("tls-cert") != "" {
		config.tls, err = loadTLS(c.String("tls-cert"), c.String("tls-key"))
	}
	return config, err
}

var domainName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

func readDomains(c *cli.Context) ([]string, error) {
	var domains []string
	for _, given := range c.StringSlice("domain") {
		domain := strings.Trim(strings.ToLower(given), ". ")
		if given == "" { // VARVE_DOMAIN= in a file of settings
			continue
		}
		if !domainName.MatchString(domain) {
			return nil, cmdline.Usagef(c, "--domain takes a bare host name like s3.example.com, not %q", given)
		}
		domains = append(domains, domain)
	}
	return domains, nil
}

func loadTLS(certFile, keyFile string) (*tls.Config, error) {
	chain, err := readPEM(certFile)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert: %w", err)
	}
	key, err := readPEM(keyFile)
	if err != nil {
		return nil, fmt.Errorf("--tls-key: %w", err)
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte(",ENCRYPTED")) {
		return nil, fmt.Errorf("--tls-key: %s has a passphrase; make a copy without one with `openssl pkey`", keyFile)
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert %s with --tls-key %s: %w", certFile, keyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}, nil
}

const maxPEMSize = 1 << 20

// readPEM undoes what pasting does to a PEM file, and refuses one with a
// damaged block: crypto/tls would skip that, and serve a chain with a gap.
func readPEM(name string) ([]byte, error) {
	text, err := readText(name, maxPEMSize)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return nil, err
	}
	if err != nil || !bytes.Contains(text, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s holds no PEM block; if it is DER or PKCS #12, convert it with openssl", name)
	}
	// Files that lack a last line end run together when they are joined.
	text = bytes.ReplaceAll(text, []byte("-----BEGIN "), []byte("\n-----BEGIN "))
	var clean []byte
	for line := range bytes.Lines(text) {
		if line = bytes.Trim(bytes.TrimSpace(line), "\ufeff"); len(line) > 0 {
			clean = append(append(clean, line...), '\n')
		}
	}
	blocks := 0
	for block, rest := pem.Decode(clean); block != nil; block, rest = pem.Decode(rest) {
		blocks++
	}
	if blocks != bytes.Count(clean, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s has a PEM block that is damaged or cut short; copy it again", name)
	}
	return clean, nil
}
