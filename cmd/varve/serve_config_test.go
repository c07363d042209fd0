package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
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
		"--domain https://s3.example.com": "bare host name",
	} {
		sh.fails(exitUsage, text, strings.Fields("serve --listen 127.0.0.1:0 "+flags)...)
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	sh.fails(exitFailure, "another address with --listen", "serve", "--listen", taken.Addr().String())
	sh.fails(exitFailure, "HOST:PORT", "serve", "--listen", "127.0.0.1:0", "--admin-listen", "7481")
	equal(t, "the users after starts that failed", sh.ok("user", "list"), "")
}

func TestEveryServeFlagHasAVariable(t *testing.T) {
	for _, flag := range append(serveCommand().Flags, commonFlags()...) {
		contains(t, flag.String(), "[$VARVE_"+strings.ToUpper(strings.ReplaceAll(flag.Names()[0], "-", "_"))+"]")
	}
	t.Setenv("VARVE_DOMAIN", "example.com,not/one")
	newShell(t).fails(exitUsage, `not "not/one"`, "serve", "--listen", "127.0.0.1:0")
}

// selfSigned returns a certificate for 127.0.0.1 and its key, in PEM.
func selfSigned(t *testing.T) (cert, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(private)
	must(t, certErr, keyErr)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	_, s := withUser(t, "--tls-cert", fileOf(t, "cert", cert), "--tls-key", fileOf(t, "key", key))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(cert))
	s.client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	contains(t, s.url, "https://")
	s.ok(http.MethodPut, s.url+"/box/k", "private")
	equal(t, "the object", s.ok(http.MethodGet, s.url+"/box/k", ""), "private")
}

func TestTLSFiles(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	issuer, otherKey := selfSigned(t)
	all := cert + issuer + key
	for _, form := range append(savedForms(all),
		strings.ReplaceAll(all, "\n", " \n\t"), strings.TrimSpace(cert)+issuer+key, cert+"\ufeff"+issuer+key,
	) {
		file := fileOf(t, "all.pem", form)
		config, err := loadTLS(file, file)
		must(t, err)
		equal(t, "certificates in the chain", len(config.Certificates[0].Certificate), 2)
	}

	der, _ := pem.Decode([]byte(cert))
	for _, c := range []struct{ cert, key, want string }{
		{cert, otherKey, "does not match"},
		{key, cert, "switched"},
		{string(der.Bytes), key, "holds no PEM block"},
		{cert + issuer[:100], key, "cut short"},
		{cert, strings.ReplaceAll(key, "PRIVATE", "ENCRYPTED PRIVATE"), "has a passphrase"},
	} {
		_, err := loadTLS(fileOf(t, "cert", c.cert), fileOf(t, "key", c.key))
		contains(t, fmt.Sprint(err), c.want)
	}
}
