package server

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

const (
	// certificatePoll is the time between two looks at the files. A renewal takes two looks.
	certificatePoll = 500 * time.Millisecond
	// maxFingerprinted bounds what a look reads of a file. No PEM file that loads is as long.
	maxFingerprinted = 16 << 20
)

// A Certificate is a TLS certificate that follows its files while a server runs.
//
// The files are polled and compared by content. That sees every way of replacing them, also
// a swapped symbolic link to a parent folder and a copy that keeps its size and time.
type Certificate struct {
	files   []string
	load    func() (*tls.Certificate, error)
	current atomic.Pointer[tls.Certificate] // never nil

	// Fingerprints of the files, which only poll uses.
	seen  string // at the last look
	tried string // when they were last loaded, or failed to load
}

// NewCertificate calls load, which reads files. A server calls it again when they change.
func NewCertificate(load func() (*tls.Certificate, error), files ...string) (*Certificate, error) {
	first, err := load()
	if err != nil {
		return nil, err
	}
	c := &Certificate{files: files, load: load}
	c.current.Store(first)
	return c, nil
}

func (c *Certificate) tlsConfig() *tls.Config {
	return &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"http/1.1"},
	}
}

// watch polls the files until ctx ends.
func (c *Certificate) watch(ctx context.Context, log zerolog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(certificatePoll):
			c.poll(log)
		}
	}
}

// poll loads the files if they have changed, and then stayed the same since the last look.
// A renewal takes several writes, and a chain that lacks its last certificate would load.
func (c *Certificate) poll(log zerolog.Logger) {
	if slices.ContainsFunc(c.files, isStream) {
		return
	}
	before := c.seen
	c.seen = ""
	for _, file := range c.files {
		c.seen += fingerprint(file)
	}
	if c.seen != before || c.seen == c.tried {
		return
	}
	c.tried = c.seen

	renewed, err := c.load()
	if err != nil {
		log.Warn().Err(err).Time("expires", expiry(c.current.Load())).Msg("keeping the old TLS certificate")
		return
	}
	old := c.current.Swap(renewed)
	if !slices.EqualFunc(old.Certificate, renewed.Certificate, bytes.Equal) {
		log.Info().Time("expires", expiry(renewed)).Msg("serving a new TLS certificate")
	}
}

// expiry is the zero time if GODEBUG keeps crypto/tls from storing the parsed certificate.
func expiry(cert *tls.Certificate) time.Time {
	if cert.Leaf == nil {
		return time.Time{}
	}
	return cert.Leaf.NotAfter
}

// isStream reports whether file is a pipe or the like, which cannot be read a second time.
func isStream(file string) bool {
	info, err := os.Stat(file)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// fingerprint returns a text that changes with the file's content, or with why it cannot be read.
func fingerprint(file string) string {
	f, err := os.Open(file)
	if err != nil {
		return err.Error()
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, io.LimitReader(f, maxFingerprinted))
	return fmt.Sprintf("%x %v", hash.Sum(nil), err)
}
