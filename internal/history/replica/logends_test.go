package replica

import (
	"fmt"
	"slices"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

func TestSourcePutBackFromABackupIsRefusedHoweverFarItGoesOn(t *testing.T) {
	for name, lose := range map[string]func(t *testing.T, source, target *site){
		"a change in the first copy": func(t *testing.T, source, target *site) {
			source.Write("lost", "text")
			converge(t, source, target)
		},
		"a change made during the first copy": func(t *testing.T, source, target *site) {
			resume := stall(t, source, target, instances(false))
			source.Write("lost", "text")
			resume()
		},
		"a replayed change": func(t *testing.T, source, target *site) {
			converge(t, source, target)
			source.Remove("k", meta.NullID)
			converge(t, source, target)
		},
		"a change in a shard that the backup lacks": func(t *testing.T, source, target *site) {
			_, err := source.Split(t.Context(), source.B, "l")
			must(t, err)
			source.Write("lost", "text")
			converge(t, source, target)
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, source, target := pair(t, meta.Unversioned)
			source.Write("k", "text")
			putBack := source.BackUp()
			lose(t, source, target)
			putBack()
			var err error
			target.B, err = target.FreshBucket(t.Context(), "box")
			must(t, err)
			before := dump(t, target)
			source.Version(meta.Enabled)
			for i := range 12 {
				source.Write(fmt.Sprint("new", i), "text")
				source.Maintain()
				fails(t, replicator(source, target), gateway.ErrDiverged)
			}
			target.Reload(nil)
			if after := dump(t, target); !slices.Equal(after, before) || target.B.Versioning != meta.Unversioned {
				t.Errorf("the copy went from %q to %q, with versioning %q", before, after, target.B.Versioning)
			}
		})
	}
}

func TestBackupThatHasAllOfTheCopyIsFollowed(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	source.Write("k", "text")
	converge(t, source, target)
	putBack := source.BackUp()
	source.Write("k", "never copied")
	putBack()
	source.Write("k", "new")
	converge(t, source, target)
}
