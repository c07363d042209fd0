package gatewaytest

import (
	"fmt"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
)

// RowsPerKey is what a key with one version takes in its shard.
const RowsPerKey = 3

// Ascending names keys that sort as their numbers do, so that writes go to the last shard.
func Ascending(i int) string { return fmt.Sprintf("logs/%012d", i) }

// Scattered names keys in no order, so that writes go to all shards.
func Scattered(i int) string { return fmt.Sprintf("data/%016x", uint64(i)*0x9e3779b97f4a7c15) }

// OneKey gives every number the name "key".
func OneKey(int) string { return "key" }

// KeyOrders are the orders in which tests fill a bucket.
var KeyOrders = []struct {
	Name string
	Key  func(int) string
}{{"ascending", Ascending}, {"random", Scattered}}

// TinyBucket returns a bucket with shards of a few dozen rows.
func TinyBucket(t testing.TB, versioning meta.Versioning) *Site {
	return NewWorld(t).NewBucket(t, versioning)
}

// RoomyBucket returns a bucket with shards of the real size.
func RoomyBucket(t testing.TB, versioning meta.Versioning) *Site {
	s := TinyBucket(t, versioning)
	s.Limits = shard.DefaultLimits
	return s.Another(nil)
}

// ThreeShards returns a versioned bucket whose keys a, b and c have a shard each.
func ThreeShards(t testing.TB) *Site {
	s := TinyBucket(t, meta.Enabled)
	for _, key := range []string{"a", "b", "c"} {
		s.Write(key, key)
	}
	s.SplitAt("b", "c")
	return s
}

// PutAll puts n keys, width at a time. Any goroutine may call it.
func (s *Site) PutAll(n, width int, key func(int) string) error {
	return rt.Each(s.Runtime, n, width, func(i int) error {
		_, err := s.Put(s.T.Context(), s.B, key(i), gateway.PutInput{Body: textBody("text")})
		return err
	})
}

// SplitAt makes a shard begin at each of the keys.
func (s *Site) SplitAt(keys ...string) {
	s.T.Helper()
	for _, key := range keys {
		_, err := s.Split(s.T.Context(), s.B, key)
		s.Must(err)
	}
}

// DrainedInfo describes the bucket once the gateway's background work is done.
func (s *Site) DrainedInfo() *gateway.BucketInfo {
	s.T.Helper()
	s.MustDrain()
	info, err := s.Info(s.T.Context(), s.B)
	s.Must(err)
	return info
}

// ListedKeys returns the key of each version and delete marker.
func (s *Site) ListedKeys() (keys []string) {
	for _, e := range s.Entries("") {
		keys = append(keys, e.Key)
	}
	return keys
}
