package cli

import (
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/testing/clitest"
)

func TestTLSFiles(t *testing.T) {
	t.Parallel()
	cert, key := clitest.SelfSigned(t)
	issuer, otherKey := clitest.SelfSigned(t)
	all := cert + issuer + key
	for _, form := range append(clitest.SavedForms(all),
		strings.ReplaceAll(all, "\n", " \n\t"), strings.TrimSpace(cert)+issuer+key, cert+"\ufeff"+issuer+key,
	) {
		file := fileOf(t, "all.pem", form)
		pair, err := loadTLS(file, file)
		must(t, err)
		clitest.Equal(t, "certificates in the chain", len(pair.Certificate), 2)
	}

	der, _ := pem.Decode([]byte(cert))
	for _, c := range []struct{ cert, key, want string }{
		{cert, otherKey, "does not match"},
		{key, cert, "switched"},
		{string(der.Bytes), key, "holds no PEM block"},
		{cert + issuer[:3], key, "cut short"},
		{cert + issuer[:11], key, "cut short"},
		{cert + issuer[:100], key, "cut short"},
		{cert, strings.ReplaceAll(key, "PRIVATE", "ENCRYPTED PRIVATE"), "has a passphrase"},
	} {
		_, err := loadTLS(fileOf(t, "cert", c.cert), fileOf(t, "key", c.key))
		contains(t, fmt.Sprint(err), c.want)
	}
}

func TestTrustedProxies(t *testing.T) {
	t.Parallel()
	proxies, err := ServeOptions{TrustedProxies: []string{"192.0.2.1", " ::1 ", "", "10.1.2.3/8", "FD00::/8"}}.trustedProxies(Env{})
	must(t, err)
	clitest.Equal(t, "the networks", fmt.Sprint(proxies), "[192.0.2.1/32 ::1/128 10.0.0.0/8 fd00::/8]")

	for _, bad := range []string{"localhost", "10.0.0.1:80", "[::1]", "10.0.0.0/33", "10.0.0.0/", "10/8", "010.0.0.1", "fe80::1%eth0", "*", "10.0.0.1 10.0.0.2"} {
		_, err := ServeOptions{TrustedProxies: []string{"::1", bad}}.trustedProxies(Env{})
		contains(t, fmt.Sprint(err), fmt.Sprintf("not %q", bad))
	}
}
