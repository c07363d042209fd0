package embedded

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// Snapshots that span both generations and Badger keep their view, whatever follows.
func TestSnapshotsMatchAMap(t *testing.T) {
	type held struct {
		*snapshot
		want map[string]string
	}
	p, dice := newCrashDisk(t), rand.New(rand.NewPCG(2, 2))
	s, model := p.store, map[string]string{}
	anyKey := func() string { return fmt.Sprintf("r%d.%03d", dice.IntN(3), dice.IntN(300)) }
	var views []held
	change := func() {
		changes := map[string][]byte{}
		for range 1 + dice.IntN(400) {
			key := anyKey()
			if dice.IntN(3) == 0 {
				changes[key] = nil
				delete(model, key)
			} else {
				model[key] = strings.Repeat("x", dice.IntN(9))
				changes[key] = []byte(model[key])
			}
		}
		must(t, s.exclusively(func() error { return s.persist(changes) }))
		views = append(views, held{s.snapshot(), maps.Clone(model)})
	}
	for range 8 {
		change()
		resume := p.stall(t)
		change()
		resume()
		must(t, s.exclusively(s.awaitCheckpoint))
		change()
	}
	for _, v := range views {
		keys := slices.Sorted(maps.Keys(v.want))
		for range 20 {
			start, limit := anyKey(), 1+dice.IntN(250)
			prefix := start[:1+dice.IntN(4)]
			var got, want []string
			for _, key := range keys {
				if key >= start && strings.HasPrefix(key, prefix) && len(want) < limit {
					want = append(want, key+v.want[key])
				}
			}
			must(t, v.walk(prefix, start, func(key, data []byte) bool {
				got = append(got, string(key)+string(data))
				return len(got) < limit
			}))
			if !slices.Equal(got, want) {
				t.Fatalf("commit %d, from %s:\n got %v\nwant %v", v.commit, start, got, want)
			}
			value, exists := v.want[start]
			if data, err := v.get(start); err != nil || string(data) != value || (data != nil) != exists {
				t.Fatalf("commit %d: %s is %q (%v), want %q", v.commit, start, data, err, value)
			}
		}
		v.release()
	}
}
