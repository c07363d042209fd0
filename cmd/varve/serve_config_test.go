package main

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

func TestBadServeFlags(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	for flags, text := range map[string]string{
		"--listen=":                       "--listen is empty",
		"--pprof":                         "needs --admin-listen",
		"--max-requests 0":                "at least 1",
		"--lifecycle-day 0":               "at least 1ms",
		"--shutdown-timeout soon":         "not a duration",
		"--stale-window soon":             "not a duration",
		"--stale-window=-1s":              "--stale-window",
		"--tls-cert cert.pem":             "both --tls-cert and --tls-key",
		"--trusted-proxy proxy.example":   "--trusted-proxy takes an IP address",
		"--domain https://s3.example.com": "bare host name",
	} {
		sh.fails(cli.ExitUsage, text, strings.Fields("serve --listen 127.0.0.1:0 "+flags)...)
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	sh.fails(cli.ExitFailure, "another address with --listen", "serve", "--listen", taken.Addr().String())
	sh.fails(cli.ExitFailure, "HOST:PORT", "serve", "--listen", "127.0.0.1:0", "--admin-listen", "7481")
	clitest.Equal(t, "the users after starts that failed", sh.ok("user", "list"), "")
}

func TestEveryServeFlagHasAVariable(t *testing.T) {
	for _, flag := range append(serveCommand().Flags, commonFlags()...) {
		contains(t, flag.String(), "[$VARVE_"+strings.ToUpper(strings.ReplaceAll(flag.Names()[0], "-", "_"))+"]")
	}
	t.Setenv("VARVE_DOMAIN", "example.com,not/one")
	newShell(t).fails(cli.ExitUsage, `not "not/one"`, "serve", "--listen", "127.0.0.1:0")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cert, key := clitest.SelfSigned(t)
	certFile, keyFile := fileOf(t, "cert", cert), fileOf(t, "key", key)
	_, s := withUser(t, "--tls-cert", certFile, "--tls-key", keyFile)
	trustOnly := func(cert string) {
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM([]byte(cert))
		s.client.Transport = &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots}}
	}
	trustOnly(cert)
	contains(t, s.url, "https://")
	s.ok(http.MethodPut, s.url+"/box/k", "private")
	clitest.Equal(t, "the object", s.ok(http.MethodGet, s.url+"/box/k", ""), "private")

	cert, key = clitest.SelfSigned(t)
	must(t, os.WriteFile(certFile, []byte(cert), 0o600), os.WriteFile(keyFile, []byte(key), 0o600))
	eventually(t, "the renewal", func() bool { return strings.Contains(s.stderr.String(), "serving a new TLS certificate") })
	trustOnly(cert)
	clitest.Equal(t, "the object after a renewal", s.ok(http.MethodGet, s.url+"/box/k", ""), "private")
}

func TestTrustingEverybodyIsWarnedOf(t *testing.T) {
	t.Parallel()
	log := newShell(t).serve("--trusted-proxy", "10.0.0.0/8,0.0.0.0/0", "--trusted-proxy", "::1").stderr.String()
	clitest.Equal(t, "the warnings", strings.Count(log, "every client is a trusted proxy"), 1)
}
