package gatewaytest

import (
	"bytes"
	"errors"
	"io"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/radostest"
)

// Write puts text, and returns the version's id.
func (s *Site) Write(key, text string, headers ...meta.Field) string {
	s.T.Helper()
	out, err := s.Put(s.T.Context(), s.B, key, gateway.PutInput{
		Request: gateway.Request{Who: "writer"}, Body: textBody(text), Headers: headers,
	})
	s.Must(err)
	return out.VersionID
}

// Remove deletes a version, or with "" the key, and returns the id in the answer.
func (s *Site) Remove(key, id string) string {
	s.T.Helper()
	out, err := s.Delete(s.T.Context(), s.B, gateway.DeleteInput{Key: key, VersionID: id, BypassGovernance: true})
	s.Must(err)
	return out.VersionID
}

// Edit changes a version's attributes.
func (s *Site) Edit(key, id string, edit func(*meta.Attrs)) {
	s.T.Helper()
	_, err := s.Update(s.T.Context(), s.B, key, gateway.UpdateInput{VersionID: id, BypassGovernance: true, Edit: func(a *meta.Attrs) error {
		edit(a)
		return nil
	}})
	s.Must(err)
}

// Text returns an object's bytes.
func (s *Site) Text(o *gateway.Object, err error) string {
	s.T.Helper()
	s.Must(err)
	data, err := s.readAll(o)
	s.Must(err)
	return string(data)
}

// Entries returns the versions and markers of the keys with a prefix.
func (s *Site) Entries(prefix string) []gateway.Entry {
	s.T.Helper()
	var all []gateway.Entry
	for in := (gateway.ListInput{Prefix: prefix, Limit: 1000}); ; {
		page, err := s.ListVersions(s.T.Context(), s.B, in)
		s.Must(err)
		all = append(all, page.Entries...)
		if !page.Truncated {
			return all
		}
		in.After, in.AfterID = page.Next, page.NextID
	}
}

// Bytes returns data that is the same for the same size, and differs from chunk to chunk.
func Bytes(size int) []byte { return radostest.Noise(byte(size), size) }

// Body returns a body of Bytes.
func Body(size int) gateway.Body { return gateway.Body{Reader: bytes.NewReader(Bytes(size))} }

// Fill puts Bytes, and waits for the background work.
func (s *Site) Fill(b *meta.Bucket, key string, size int, attrs ...meta.Attrs) *gateway.Entry {
	s.T.Helper()
	return s.drained(s.Put(s.T.Context(), b, key, gateway.PutInput{Body: Body(size), Attrs: append(attrs, meta.Attrs{})[0]}))
}

// Extend appends Bytes, and waits for the background work.
func (s *Site) Extend(b *meta.Bucket, key string, size int) *gateway.Entry {
	s.T.Helper()
	return s.drained(s.Append(s.T.Context(), b, key, -1, gateway.PutInput{Body: Body(size)}))
}

// Drop deletes a version, or with "" the key, and waits for the background work.
func (s *Site) Drop(b *meta.Bucket, key, id string) *gateway.Entry {
	s.T.Helper()
	return s.drained(s.Delete(s.T.Context(), b, gateway.DeleteInput{Key: key, VersionID: id}))
}

func (s *Site) drained(out *gateway.Outcome, err error) *gateway.Entry {
	s.T.Helper()
	s.Must(err)
	s.MustDrain()
	return &out.Entry
}

// Fetch returns a version's bytes, as far as they can be read.
func (s *Site) Fetch(b *meta.Bucket, key, id string) ([]byte, error) {
	o, err := s.Get(s.T.Context(), b, key, id)
	if err != nil {
		return nil, err
	}
	return s.readAll(o)
}

func (s *Site) readAll(o *gateway.Object) ([]byte, error) {
	body := o.Read(s.T.Context(), 0, o.Size)
	data, err := io.ReadAll(body)
	return data, errors.Join(err, body.Close())
}

// Readable checks that a version which Fill made still has its bytes.
func (s *Site) Readable(b *meta.Bucket, e *gateway.Entry) {
	s.T.Helper()
	if data, err := s.Fetch(b, e.Key, e.VersionID); err != nil || !bytes.Equal(data, Bytes(int(e.Size))) {
		s.T.Errorf("%s, version %s: read %d of %d bytes, or wrong ones: %v", e.Key, e.VersionID, len(data), e.Size, err)
	}
}
