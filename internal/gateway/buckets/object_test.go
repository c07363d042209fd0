package buckets_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
)

func setCORS(s *gatewaytest.Site, text string) error {
	return s.Configure(s.T.Context(), s.B, func(settings *meta.Settings) error {
		settings.CORS = text
		return nil
	})
}

func sizeOf(s *gatewaytest.Site, object string) (size int) {
	for _, row := range s.Snapshot(object).SetRows {
		size += len(row.Value)
	}
	return size
}

func TestDocumentsAreKeptOutOfTheListAndOnlyOnce(t *testing.T) {
	const size = 1 << 20 // more than a row holds
	s := tinyBucket(t, meta.Unversioned)
	for i := range 3 {
		text := strings.Repeat(fmt.Sprint(i), size)
		s.Must(setCORS(s, text))
		b, err := s.Another(nil).Namespace.Lookup(t.Context(), "box")
		if err != nil || b.CORS != text {
			t.Fatalf("change %d does not read back: %v", i, err)
		}
	}
	if list, object := sizeOf(s, names.Buckets), sizeOf(s, names.Bucket(s.B.ID)); list > 4096 || object > size+4096 {
		t.Errorf("the list has %d bytes, and the bucket's object %d", list, object)
	}
}

func TestAChangeOfDocumentsThatIsCutOffIsWholeOrNothing(t *testing.T) {
	const size = 4096
	errCutOff := errors.New("cut off")
	before, after := strings.Repeat("a", size), strings.Repeat("b", size)
	for writes, done := 0, false; !done; writes++ {
		s := tinyBucket(t, meta.Unversioned)
		s.Must(setCORS(s, before))
		left := writes
		done = nil == setCORS(s.Another(func(_ string, write bool, call func() error) error {
			if write {
				left--
			}
			if left < 0 {
				return errCutOff
			}
			return call()
		}), after)
		b, err := s.Another(nil).Namespace.Lookup(t.Context(), "box")
		if err != nil || b.CORS != after && (done || b.CORS != before) {
			t.Fatalf("after %d writes: %v", writes, err)
		}

		s.Version(meta.Enabled) // documents may yet be named until the record has moved on
		_, err = gc.Run(t.Context(), s.Gateway, gc.Options{Full: true})
		s.Must(err)
		copied, err := s.Namespace.Copy(t.Context(), s.B.ID)
		if got := sizeOf(s, names.Bucket(s.B.ID)); err != nil || copied.Versioning != meta.Enabled || got >= 2*size {
			t.Errorf("after %d writes, the object has %d bytes and the copy %+v, %v", writes, got, copied, err)
		}
	}
}

func TestADeletedBucketLeavesNoObject(t *testing.T) {
	s := tinyBucket(t, meta.Unversioned)
	s.Must(setCORS(s, "rules"), s.DeleteBucket(t.Context(), s.B))
	_, err := gc.Run(t.Context(), s.Gateway, gc.Options{})
	s.Must(err)
	for _, object := range s.Objects() {
		if names.Parse(object).Bucket != 0 {
			t.Errorf("%s is left", object)
		}
	}
}
