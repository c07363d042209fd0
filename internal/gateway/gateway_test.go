package gateway_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/rados"
)

func TestAForeignFormatIsRefused(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	for format, want := range map[string]string{
		strconv.Itoa(meta.Format + 1): fmt.Sprintf("has format %d", meta.Format+1),
		"nonsense":                    "holds no format number",
	} {
		must(t, s.Store.Write(t.Context(), names.Format, &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "format", Value: []byte(format)}}}))
		if _, err := gateway.Open(t.Context(), s.Store, gateway.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("format %s: got %v, want %q", format, err, want)
		}
	}
}
