package s3

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"

	"example.com/varve/internal/gateway"
)

// change returns the fields that the gateway needs for every change of a key.
func (q *request) change(check func(gateway.KeyState) error) gateway.Request {
	return gateway.Request{Who: q.caller.User, Token: q.token(), Check: check}
}

// token lets the gateway recognise a retry. It is the same for all attempts of one SDK
// call, and differs if the user or any parameter differs. It is empty if the client sends
// no Amz-Sdk-Invocation-Id.
func (q *request) token() string {
	invocation := q.header("Amz-Sdk-Invocation-Id")
	if invocation == "" {
		return ""
	}
	names := make([]string, 0, 16)
	for name := range q.http.Header {
		if isParameter(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)

	input := appendFields(make([]byte, 0, 512), invocation, q.caller.User, q.op.name, q.versionID, q.query.Get("uploadId"))
	for _, name := range names {
		for _, value := range q.http.Header[name] {
			input = appendFields(input, name, value)
		}
	}
	return hashToken(input)
}

// isParameter reports whether a header says what to do, rather than how this
// attempt was signed or sent.
func isParameter(name string) bool {
	switch name {
	case "X-Amz-Date", "X-Amz-Security-Token", "X-Amz-User-Agent":
		return false
	}
	return strings.HasPrefix(name, "X-Amz-") || strings.HasPrefix(name, "If-") ||
		slices.ContainsFunc(standardHeaders, func(h standardHeader) bool { return h.wire == name })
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
