package s3err

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"testing"
)

func TestFromFindsWrappedErrors(t *testing.T) {
	for err, want := range map[error]*Error{
		NoSuchKey:                        {Code: "NoSuchKey", Status: 404, Message: "The specified key does not exist.", Wording: "The specified key does not exist."},
		SlowDown.Errorf("%d at once", 9): {Code: "SlowDown", Status: 503, Message: "9 at once", Wording: "Please reduce your request rate."},
		InvalidTag.Errorf("too long"):    {Code: "InvalidTag", Status: 400, Message: "too long"},
		Code("Unlisted"):                 {Code: "Unlisted", Status: 500},
		io.EOF:                           nil,
	} {
		wrapped := fmt.Errorf("reading: %w", err)
		if got, ok := From(wrapped); !reflect.DeepEqual(got, want) || ok != (want != nil) || ok && !errors.Is(wrapped, want.Code) {
			t.Errorf("%v: got %+v, want %+v", err, got, want)
		}
	}
}

func TestVariantsLeaveTheOriginalAlone(t *testing.T) {
	base := AccessDenied.Errorf("no").With("A", "").With("B", "").With("C", "")
	first, second := base.With("D", "1"), base.With("D", "2").WithStatus(400)
	if len(base.Details) != 3 || base.Status != 403 || first.Details[3].Value != "1" || second.Status != 400 {
		t.Errorf("got %+v, %+v and %+v", *base, *first, *second)
	}
}
