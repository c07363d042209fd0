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
		config, err := loadTLS(file, file)
		must(t, err)
		clitest.Equal(t, "certificates in the chain", len(config.Certificates[0].Certificate), 2)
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
