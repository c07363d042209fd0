package gateway_test

import (
	"fmt"

	"example.com/varve/internal/gatewaytest"
)

// rowsPerKey is what a key with one version takes in its shard.
const rowsPerKey = 3

var must = gatewaytest.Must

func ascending(i int) string { return fmt.Sprintf("logs/%012d", i) }

func scattered(i int) string { return fmt.Sprintf("data/%016x", uint64(i)*0x9e3779b97f4a7c15) }

var keyOrders = []struct {
	name string
	key  func(int) string
}{{"ascending", ascending}, {"random", scattered}}
