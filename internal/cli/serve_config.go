package cli

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/s3/peer"
	"example.com/varve/internal/server"
)

// config checks serve's flags and reads its files, before the store is touched.
func (opts ServeOptions) config(env Env) (config server.Config, err error) {
	config = server.Config{Listen: opts.Listen, AdminListen: opts.AdminListen, Pprof: opts.Pprof, MaxRequests: opts.MaxRequests}
	switch {
	case opts.Listen == "": // It would mean every interface.
		return config, env.usagef("--listen is empty")
	case opts.Pprof && opts.AdminListen == "":
		return config, env.usagef("--pprof needs --admin-listen")
	case opts.MaxRequests < 1:
		return config, env.usagef("--max-requests must be at least 1")
	case (opts.TLSCert == "") != (opts.TLSKey == ""):
		return config, env.usagef("give both --tls-cert and --tls-key; they may be the same file")
	}
	config.ShutdownTimeout, err = env.duration("shutdown-timeout", opts.ShutdownTimeout, 0)
	if err != nil {
		return config, err
	}
	config.StaleWindow, err = env.duration("stale-window", opts.StaleWindow, 0)
	if err != nil {
		return config, err
	}
	config.LifecycleDay, err = env.duration("lifecycle-day", opts.LifecycleDay, time.Millisecond)
	if err != nil {
		return config, err
	}
	config.Jobs, err = opts.jobs(env, config.LifecycleDay)
	if err != nil {
		return config, err
	}
	config.Domains, err = opts.domains(env)
	if err != nil {
		return config, err
	}
	config.TrustedProxies, err = opts.trustedProxies(env)
	if err != nil {
		return config, err
	}
	if opts.TLSCert != "" {
		load := func() (*tls.Certificate, error) { return loadTLS(opts.TLSCert, opts.TLSKey) }
		config.Certificate, err = server.NewCertificate(load, opts.TLSCert, opts.TLSKey)
	}
	return config, err
}

// minBackgroundRate catches a number that was given without its unit.
const minBackgroundRate = 64 << 10

// jobs returns the options of the background jobs. Their Rate is zero for a gateway that runs none.
func (opts ServeOptions) jobs(env Env, day time.Duration) (jobs maintenance.Options, err error) {
	rate, err := humanize.ParseBytes(opts.BackgroundRate)
	if err != nil || rate > math.MaxInt64 || rate != 0 && rate < minBackgroundRate {
		return jobs, env.usagef("--background-rate is 0, or a size from 64KiB up such as 32MiB, not %q", opts.BackgroundRate)
	}
	jobs.Rate, jobs.Day = int64(rate), day
	jobs.Grace, err = env.duration("gc-grace", opts.GCGrace, 0)
	if err != nil {
		return jobs, err
	}
	jobs.ScrubEvery, err = env.duration("scrub-every", opts.ScrubEvery, time.Second)
	return jobs, err
}

var domainName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

func (opts ServeOptions) domains(env Env) ([]string, error) {
	var domains []string
	for _, given := range opts.Domains {
		domain := strings.Trim(strings.ToLower(given), ". ")
		if given == "" { // A file of settings may have an empty VARVE_DOMAIN=.
			continue
		}
		if !domainName.MatchString(domain) {
			return nil, env.usagef("--domain takes a bare host name like s3.example.com, not %q", given)
		}
		domains = append(domains, domain)
	}
	return domains, nil
}

func (opts ServeOptions) trustedProxies(env Env) (peer.Proxies, error) {
	var proxies peer.Proxies
	for _, given := range opts.TrustedProxies {
		text := strings.TrimSpace(given)
		if text == "" { // A file of settings may have an empty VARVE_TRUSTED_PROXY=.
			continue
		}
		if addr, err := netip.ParseAddr(text); err == nil {
			text = fmt.Sprintf("%s/%d", text, addr.BitLen())
		}
		network, err := netip.ParsePrefix(text)
		if err != nil {
			return nil, env.usagef("--trusted-proxy takes an IP address or a network like 10.0.0.0/24, without a port or a zone, not %q", given)
		}
		proxies = append(proxies, network.Masked())
	}
	return proxies, nil
}

func loadTLS(certFile, keyFile string) (*tls.Certificate, error) {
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
	return &pair, nil
}

const maxPEMSize = 1 << 20

// readPEM reads a PEM file, without the indentation, blank lines and byte-order
// marks that pasting leaves in it. It refuses a file with a damaged block, because
// crypto/tls would skip that block and serve a chain with a gap.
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
	var clean, last []byte
	for line := range bytes.Lines(text) {
		line = bytes.Trim(bytes.TrimSpace(line), "\ufeff")
		if len(line) > 0 {
			clean, last = append(append(clean, line...), '\n'), line
		}
	}
	blocks := 0
	for block, rest := pem.Decode(clean); block != nil; block, rest = pem.Decode(rest) {
		blocks++
	}
	firstLine := []byte("-----BEGIN")
	endsInFirstLine := bytes.HasPrefix(firstLine, last)
	if endsInFirstLine || blocks != bytes.Count(clean, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s has a PEM block that is damaged or cut short; copy it again", name)
	}
	return clean, nil
}
