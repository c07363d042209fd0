package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"strings"

	"example.com/varve/internal/s3/memo"
	"example.com/varve/internal/s3/s3err"
)

const (
	scopeSuffix = "/s3/aws4_request"
	maxRegion   = 64
)

// credential is an access key and the scope of a signature made with it.
type credential struct {
	access, day, region string
	scope               string // day/region/s3/aws4_request
}

func parseCredential(text string, malformed s3err.Code) (credential, error) {
	var c credential
	c.access, c.scope, _ = strings.Cut(text, "/")
	rest, forS3 := strings.CutSuffix(c.scope, scopeSuffix)
	var found bool
	c.day, c.region, found = strings.Cut(rest, "/")
	if !forS3 || !found || c.access == "" || len(c.day) != dayLength || len(c.region) > maxRegion {
		return c, malformed.Errorf("The credential must be ACCESSKEY/YYYYMMDD/REGION%s.", scopeSuffix)
	}
	return c, nil
}

// keyCache spares a request the four HMACs that derive its signing key. It is
// keyed by the secret, so a key that was replaced is never found again.
type keyCache struct{ keys memo.Table[keyID, []byte] }

type keyID struct{ secret, scope string }

// use calls check with the signing key. It caches the key only if check passes, so that
// unauthenticated requests cannot evict the keys in use.
func (k *keyCache) use(secret string, c credential, check func(key []byte) error) error {
	if key, ok := k.keys.Get(keyID{secret, c.scope}); ok {
		return check(key)
	}
	key := []byte("AWS4" + secret)
	for _, step := range []string{c.day, c.region, "s3", "aws4_request"} {
		key = mac(sha256.New, key, step)
	}
	if err := check(key); err != nil {
		return err
	}
	k.keys.Put(keyID{secret, strings.Clone(c.scope)}, key, len(secret)+len(c.scope))
	return nil
}

func mac(algorithm func() hash.Hash, key []byte, text string) []byte {
	h := hmac.New(algorithm, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}
