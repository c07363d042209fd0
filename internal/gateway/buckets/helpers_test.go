package buckets_test

import "example.com/varve/internal/testing/gatewaytest"

var (
	must, wantError    = gatewaytest.Must, gatewaytest.WantError
	tinyBucket, oneKey = gatewaytest.TinyBucket, gatewaytest.OneKey
)
