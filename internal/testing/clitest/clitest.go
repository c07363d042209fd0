// Package clitest has the input files and assertions that the tests of cmd/varve,
// internal/cli and internal/server share.
package clitest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"net"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

// SelfSigned returns a certificate for 127.0.0.1 and its key, in PEM.
func SelfSigned(t *testing.T) (cert, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(certErr, keyErr); err != nil {
		t.Fatal(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}

// SavedForms returns a document in each form in which editors and shells save it.
func SavedForms(text string) []string {
	windows := strings.ReplaceAll(text, "\n", "\r\n") + "\r\n"
	forms := []string{text, "\n  " + text, "\ufeff" + windows}
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		var wide []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + windows)) {
			wide = order.AppendUint16(wide, unit)
		}
		forms = append(forms, string(wide))
	}
	return forms
}
