//go:build debian

package integration

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"example.com/varve/internal/testing/launch"
)

const (
	proxyDomain = "s3.example.com"
	// Clients connect from an address that is not the trusted one.
	clientIP, proxyIP = "127.0.0.2", "127.0.0.1"
)

// A frontend is one of Debian's proxies with its file from packaging/, and the gateway behind it.
type frontend struct {
	t         *testing.T
	gateway   *launch.Gateway
	dir       string            // has the configuration and the certificate
	addresses map[string]string // by scheme
	client    *http.Client      // reaches the proxy under any host name
}

// proxyCommands write a proxy's configuration, and return the command that runs it in the foreground.
var proxyCommands = map[string]func(f frontend) []string{
	"nginx": func(f frontend) []string {
		site := f.example("nginx.conf", "listen 80", "listen "+f.addresses["http"], "listen 443", "listen "+f.addresses["https"])
		// Like Debian's main file, this one compresses and has another site as the default.
		main := filepath.Join(f.dir, "main.conf")
		check(f.t, os.WriteFile(main, fmt.Appendf(nil, `daemon off; master_process off; pid pid; events {}
			http {
				access_log off; gzip on;
				client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
				server { listen %s default_server; return 404; }
				include %s;
			}`, f.addresses["http"], site), 0o600))
		return []string{"/usr/sbin/nginx", "-e", "stderr", "-p", f.dir, "-c", main}
	},
	"haproxy": func(f frontend) []string {
		file := f.example("haproxy.cfg", "bind :80", "bind "+f.addresses["http"], "bind :443", "bind "+f.addresses["https"])
		// It must also be valid after Debian's file, which only root can run.
		program{t: f.t}.run("/usr/sbin/haproxy", "-c", "-f", "/etc/haproxy/haproxy.cfg", "-f", file)
		return []string{"/usr/sbin/haproxy", "-db", "-f", file}
	},
}

// example copies a file of packaging/, with nothing changed but addresses and the certificate's folder.
func (f frontend) example(name string, listeners ...string) string {
	return copyExample(f.t, name, f.dir, append(listeners, "127.0.0.1:7480", f.gateway.Address, "/etc/varve", f.dir)...)
}

// copyExample copies a file of packaging/ to dir. Each pair is a text that the file must have, and its replacement.
func copyExample(t *testing.T, name, dir string, pairs ...string) string {
	text, err := os.ReadFile(filepath.Join("../packaging", name))
	check(t, err)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(string(text), pairs[i]) {
			t.Fatalf("%s no longer has %q", name, pairs[i])
		}
	}
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(strings.NewReplacer(pairs...).Replace(string(text))), 0o600))
	return path
}

func startFrontend(t *testing.T, command func(frontend) []string) frontend {
	g := newStore(t, embeddedURL(t)).serve("--trusted-proxy", proxyIP, "--domain", proxyDomain)
	free, err := launch.FreeAddresses(2)
	check(t, err)
	f := frontend{t: t, gateway: g, dir: t.TempDir(), addresses: map[string]string{"http": free[0], "https": free[1]}}

	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(clientIP)}}
	f.client = &http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: f.makeCertificate()},
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			_, port, _ := strings.Cut(address, ":")
			return dialer.DialContext(ctx, network, net.JoinHostPort(proxyIP, port))
		},
	}}
	t.Cleanup(f.client.CloseIdleConnections)
	f.run(command(f))
	return f
}

// makeCertificate writes the files that the configurations name, and returns the roots that trust them.
func (f frontend) makeCertificate() *x509.CertPool {
	certFile, keyFile := filepath.Join(f.dir, "cert.pem"), filepath.Join(f.dir, "key.pem")
	debianProgram(f.t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc").run(
		"-subj", "/CN=test", "-addext", "subjectAltName=DNS:"+proxyDomain+",DNS:*."+proxyDomain, "-out", certFile, "-keyout", keyFile)
	both := debianProgram(f.t, "cat").run(certFile, keyFile)
	check(f.t, os.WriteFile(filepath.Join(f.dir, "cert-and-key.pem"), []byte(both), 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(both))
	return roots
}

// run keeps the proxy running until the test ends.
func (f frontend) run(command []string) {
	cmd := exec.CommandContext(f.t.Context(), command[0], command[1:]...)
	var output strings.Builder
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &output, &output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(f.t, cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	f.t.Cleanup(func() {
		if err := <-ended; f.t.Failed() {
			f.t.Logf("%s ended (%v), and had printed:\n%s", command[0], err, &output)
		}
	})
	eventually(f.t, "the proxy listens", func() bool {
		if len(ended) > 0 {
			f.t.Fatal("the proxy did not start")
		}
		return listens(f.addresses["http"]) && listens(f.addresses["https"])
	})
}

// A route is one way to name the bucket through a frontend.
type route struct {
	sdk
	http      *http.Client
	bucketURL string
}

func (f frontend) route(t *testing.T, scheme string, virtualHost bool) route {
	host := strings.Replace(f.addresses[scheme], proxyIP, proxyDomain, 1)
	r := route{http: f.client, bucketURL: scheme + "://" + host + "/" + bucket}
	if virtualHost {
		r.bucketURL = scheme + "://" + bucket + "." + host
	}
	r.sdk = newSDK(t, f.gateway, func(o *s3.Options) {
		o.BaseEndpoint, o.HTTPClient, o.UsePathStyle = aws.String(scheme+"://"+host), f.client, !virtualHost
	})
	return r
}
