package auth

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// signing4 lists the parameters that make up a presigned URL of version 4.
var signing4 = []string{
	"X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Date", "X-Amz-Expires", "X-Amz-SignedHeaders", "X-Amz-Signature",
}

// message is a request whose signature is to be verified.
type message struct {
	*http.Request
	query      option.Query
	hostBucket string
	// all holds the headers, and those that stand in the query. It must not be modified.
	all http.Header
}

// newMessage reads the query's options as headers, since they mean the same. So a signature
// of version 2 covers them, and they decide how the body is framed.
func newMessage(r *http.Request, query option.Query, hostBucket string) (*message, error) {
	m := &message{r, query, hostBucket, r.Header}
	var moved http.Header
	for _, p := range query {
		if !standsForHeader(p.Name) || r.Header.Values(p.Name) != nil {
			continue
		}
		if !option.ValidHeader(p.Name, p.Value) {
			return nil, s3err.InvalidArgument.Errorf("The parameter %.80q cannot stand for a header.", p.Name)
		}
		if moved == nil {
			moved = http.Header{}
		}
		moved.Add(p.Name, p.Value)
	}
	if moved != nil {
		maps.Copy(moved, r.Header)
		m.all = moved
	}
	return m, nil
}

func standsForHeader(name string) bool {
	return option.IsAmz(name) && !slices.Contains(signing4, name) ||
		strings.EqualFold(name, "content-type") || strings.EqualFold(name, "content-md5") || strings.EqualFold(name, "content-encoding")
}

// sentPath returns the path as the client spelt it.
func (m *message) sentPath() string {
	if path, _, _ := strings.Cut(m.RequestURI, "?"); strings.HasPrefix(path, "/") {
		return path
	}
	return m.URL.EscapedPath()
}
