package s3

import (
	"net/http"
	"strconv"
	"time"
)

const (
	requestIDHeader = "x-amz-request-id"
	xmlType         = "application/xml"
)

// response is the answer to a request. Nothing is sent before the first byte of
// its body, so until then an error can still replace it.
type response struct {
	w      http.ResponseWriter
	pace   pace
	corked *corkConn // set while the answer is held back

	status  int
	started bool  // the header has been handed to net/http
	padded  bool  // it is a 200, and the body so far is a declaration and spaces
	broken  bool  // a write to the client has failed
	sent    int64 // bytes of the body

	values [8]string // backs the first headers, to save an allocation for each
	used   int
}

// set sets a header, spelt exactly as given. Go would capitalise x-amz-meta-*, and clients
// use that spelling as the name of the metadata.
func (r *response) set(name, value string) {
	if r.used == len(r.values) {
		r.w.Header()[name] = []string{value}
		return
	}
	r.values[r.used] = value
	r.used++
	r.w.Header()[name] = r.values[r.used-1 : r.used : r.used]
}

// setIf sets a header unless value is empty.
func (r *response) setIf(name, value string) {
	if value != "" {
		r.set(name, value)
	}
}

func (r *response) setInt(name string, n int64)      { r.set(name, strconv.FormatInt(n, 10)) }
func (r *response) setTime(name string, t time.Time) { r.set(name, t.UTC().Format(http.TimeFormat)) }
func (r *response) setETag(etag string)              { r.set("ETag", `"`+etag+`"`) }

// reply answers without a body. Like the other ways to answer, it returns nil
// so that an operation can end with it.
func (r *response) reply(status int) error {
	r.status, r.started = status, true
	r.pace.awaitWrite()
	r.w.WriteHeader(status)
	return nil
}

// replyWith answers with a body.
func (r *response) replyWith(status int, contentType string, body []byte) error {
	r.set("Content-Type", contentType)
	r.setInt("Content-Length", int64(len(body)))
	r.status = status
	_, _ = r.Write(body) // if the client has left, there is nobody to tell
	return nil
}

// replyXML answers with a document, and releases it.
func (r *response) replyXML(status int, d *document) error {
	defer d.release()
	if !r.padded {
		return r.replyWith(status, xmlType, d.finish())
	}
	r.status = status                                // for the log only
	_, _ = r.Write(d.finish()[len(xmlDeclaration):]) // as in replyWith
	return nil
}

// pad keeps a client from timing out, as S3 does: it sends status 200 and then white space.
// The result or the error follows as the body. Headers that are set after this are not
// sent.
func (r *response) pad() error {
	padding := " "
	if !r.padded {
		r.set("Content-Type", xmlType)
		r.status, r.padded, padding = http.StatusOK, true, xmlDeclaration
	}
	_, err := r.Write([]byte(padding))
	if err == nil {
		err = r.pace.conn.Flush()
		r.broken = err != nil
	}
	return err
}

// replyElement answers with XML that is complete but for its declaration.
func (r *response) replyElement(element string) error {
	return r.replyWith(http.StatusOK, xmlType, []byte(xmlDeclaration+element))
}

// Write sends a piece of the body, after the header with r.status.
func (r *response) Write(p []byte) (int, error) {
	if !r.started {
		r.started = true
		r.w.WriteHeader(r.status)
	}
	n, err := r.pace.write(r.w, p)
	r.sent += int64(n)
	r.broken = err != nil
	return n, err
}
