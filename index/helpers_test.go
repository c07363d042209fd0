package index_test

import "example.com/varve/internal/testing/gatewaytest"

var (
	must, wantError         = gatewaytest.Must, gatewaytest.WantError
	tinyBucket, roomyBucket = gatewaytest.TinyBucket, gatewaytest.RoomyBucket
	ascending, scattered    = gatewaytest.Ascending, gatewaytest.Scattered
)
