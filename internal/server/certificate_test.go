package server

import (
	"crypto/tls"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"example.com/varve/internal/testing/clitest"
)

// watched is a Certificate whose files are live/cert and live/key, where live is a link to a folder.
type watched struct {
	*Certificate
	t                 *testing.T
	live              string
	certFile, keyFile string
	first             string // the certificate at the start
	log               strings.Builder
}

func newWatched(t *testing.T) *watched {
	live := filepath.Join(t.TempDir(), "live")
	w := &watched{t: t, live: live, certFile: filepath.Join(live, "cert"), keyFile: filepath.Join(live, "key")}
	cert, key := clitest.SelfSigned(t)
	must(t, os.Symlink(folderWith(t, cert, key), live))
	var err error
	w.Certificate, err = NewCertificate(func() (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(w.certFile, w.keyFile)
		return &pair, err
	}, w.certFile, w.keyFile)
	must(t, err)
	w.first = cert
	w.settle(cert, 0)
	return w
}

func write(file, text string) error { return os.WriteFile(file, []byte(text), 0o600) }

func folderWith(t *testing.T, cert, key string) string {
	dir := t.TempDir()
	must(t, write(dir+"/cert", cert), write(dir+"/key", key))
	return dir
}

// look polls once, and returns the chain that a client would get.
func (w *watched) look() (chain string) {
	w.poll(zerolog.New(&w.log))
	served, err := w.tlsConfig().GetCertificate(nil)
	must(w.t, err)
	for _, der := range served.Certificate {
		chain += string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	}
	return chain
}

// settle polls several times, and checks the chain and how many lines were logged meanwhile.
func (w *watched) settle(chain string, lines int) {
	w.t.Helper()
	w.log.Reset()
	w.look()
	for range 4 {
		clitest.Equal(w.t, "the chain", w.look(), chain)
	}
	clitest.Equal(w.t, "the lines in "+w.log.String(), strings.Count(w.log.String(), "\n"), lines)
}

func TestCertificateFollowsItsFiles(t *testing.T) {
	for name, replace := range map[string]func(w *watched, cert, key string){
		"in place, keeping the time": func(w *watched, cert, key string) {
			for file, text := range map[string]string{w.certFile: cert, w.keyFile: key} {
				info, err := os.Stat(file)
				must(w.t, err)
				must(w.t, write(file, text), os.Chtimes(file, info.ModTime(), info.ModTime()))
			}
		},
		"by rename": func(w *watched, cert, key string) {
			dir := folderWith(w.t, cert, key)
			must(w.t, os.Rename(dir+"/cert", w.certFile), os.Rename(dir+"/key", w.keyFile))
		},
		"by links to the files": func(w *watched, cert, key string) {
			dir := folderWith(w.t, cert, key)
			must(w.t, os.Remove(w.certFile), os.Symlink(dir+"/cert", w.certFile), os.Remove(w.keyFile), os.Symlink(dir+"/key", w.keyFile))
		},
		"by a link to the folder": func(w *watched, cert, key string) {
			must(w.t, os.Symlink(folderWith(w.t, cert, key), w.live+".new"), os.Rename(w.live+".new", w.live))
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWatched(t)
			for range 2 {
				cert, key := clitest.SelfSigned(t)
				replace(w, cert, key)
				w.settle(cert, 1)
				contains(t, w.log.String(), "serving a new TLS certificate")
			}
		})
	}
}

func TestBadFilesKeepTheCertificateAndAreLoggedOnce(t *testing.T) {
	w := newWatched(t)
	cert, key := clitest.SelfSigned(t)
	for _, c := range []struct {
		spoil func() error
		cause string
	}{
		{func() error { return write(w.certFile, cert[:100]) }, "failed to find any PEM data"},
		{func() error { return write(w.certFile, cert) }, "does not match"},
		{func() error { return os.Remove(w.keyFile) }, "no such file"},
		{func() error { return os.Mkdir(w.keyFile, 0o700) }, "is a directory"},
	} {
		must(t, c.spoil())
		w.settle(w.first, 1)
		contains(t, w.log.String(), "keeping the old TLS certificate")
		contains(t, w.log.String(), c.cause)
	}
	must(t, os.Remove(w.keyFile), write(w.keyFile, key))
	w.settle(cert, 1)
}

func TestFilesAreNotLoadedWhileTheyChange(t *testing.T) {
	w := newWatched(t)
	cert, key := clitest.SelfSigned(t)
	issuer, _ := clitest.SelfSigned(t)
	must(t, write(w.keyFile, key))
	clitest.Equal(t, "the chain after a new key", w.look(), w.first)
	must(t, write(w.certFile, cert))
	clitest.Equal(t, "the chain while the issuer is missing", w.look(), w.first)
	clitest.Equal(t, "the log", w.log.String(), "")
	must(t, write(w.certFile, cert+issuer))
	w.settle(cert+issuer, 1)
}

// A key may come from a pipe, as with --tls-key <(decrypt key.gpg). Opening that again would block.
func TestPipesAreNotReadAgain(t *testing.T) {
	w := newWatched(t)
	must(t, os.Remove(w.keyFile), syscall.Mkfifo(w.keyFile, 0o600))
	w.settle(w.first, 0)
}
