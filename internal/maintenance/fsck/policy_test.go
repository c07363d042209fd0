package fsck

import (
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestADenyThatNeverAppliesIsAWarning(t *testing.T) {
	w := gatewaytest.New(t)
	for name, resource := range map[string]string{"idle": "idle", "sound": "sound/*"} {
		w.Must(w.Configure(t.Context(), w.AddBucket(name, meta.Enabled), func(s *meta.Settings) error {
			s.Policy = `{"Statement": {"Effect": "Deny", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::` + resource + `"}}`
			return nil
		}))
	}
	var found []Finding
	report, err := Run(t.Context(), w.Gateway, Options{Found: func(f Finding) error {
		found = append(found, f)
		return nil
	}})
	w.Must(err)
	if report.Problems != 0 || len(found) != 1 || found[0].Kind != Policy || found[0].Bucket != "idle" || !strings.Contains(found[0].Detail, "/*") {
		t.Errorf("got %+v with %+v", report, found)
	}
}
