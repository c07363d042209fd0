package s3

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"

	"example.com/varve/internal/gateway"
)

// change returns the fields that the gateway needs for every change of a key.
func (q *request) change(check func(gateway.KeyState) error) gateway.Request {
	return gateway.Request{Who: q.caller.User, Token: q.token(), Check: check}
}

// token lets the gateway recognise a retry. It is the same for all attempts of one SDK call,
// and differs if the user, the operation, an option or the document in the body differs. It is
// empty if the client sends no Amz-Sdk-Invocation-Id.
func (q *request) token() string {
	if q.options.Invocation == "" {
		return ""
	}
	return hashToken(q.appendTerms(appendFields(make([]byte, 0, 512), q.options.Invocation, q.caller.User, q.op.Name, string(q.documentSum[:]))))
}

func (q *request) appendTerms(buf []byte) []byte {
	q.options.Terms(func(name, text string) { buf = appendFields(buf, name, text) })
	return buf
}

// subToken derives the token of one change among several in a request.
func subToken(token string, fields ...string) string {
	if token == "" {
		return ""
	}
	return hashToken(appendFields([]byte(token), fields...))
}

// appendFields appends fields so that no two lists give the same bytes.
func appendFields(buf []byte, fields ...string) []byte {
	for _, field := range fields {
		buf = append(binary.AppendUvarint(buf, uint64(len(field))), field...)
	}
	return buf
}

func hashToken(input []byte) string {
	sum := sha256.Sum256(input)
	return base64.RawStdEncoding.EncodeToString(sum[:18])
}
