package replica

import (
	"errors"
	"slices"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
)

// loseAndRepair loses a bucket's shard and some more, and returns a gateway after the repair and a sweep.
func loseAndRepair(s *site, more func()) *site {
	s.MustDrain()
	s.Must(s.Close(s.T.Context()))
	s = s.Another(nil)
	more()
	s.Lose(names.Shard(s.B.ID, 1))
	_, err := fsck.Run(s.T.Context(), s.Gateway, fsck.Options{Repair: true})
	s.Must(err)
	_, err = gc.Run(s.T.Context(), s.Gateway, gc.Options{Full: true})
	s.Must(err, s.Close(s.T.Context()))
	return s.Another(nil)
}

// losses take versions of the key "k" out of a store, beyond what a rebuild can make up for.
var losses = map[string]func(s *site){
	"the head": func(s *site) { s.Lose(names.Head(s.B.ID, "k")) },
	"a row of the head": func(s *site) {
		head := s.Snapshot(names.Head(s.B.ID, "k"))
		head.SetRows = head.SetRows[1:]
		s.Replace(names.Head(s.B.ID, "k"), head)
	},
}

func TestACopySavesWhatItsSourceHasLost(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			_, source, target := pair(t, meta.Enabled)
			first := source.Fill(source.B, "k", 3*gatewaytest.Chunk)
			source.Fill(source.B, "k", 1)
			converge(t, source, target)
			repaired := loseAndRepair(source, func() { lose(source) })
			converge(t, repaired, target)

			bin, err := target.Namespace.Lookup(t.Context(), rescueBucket)
			must(t, err)
			data, err := target.Fetch(bin, "box/k/"+first.VersionID, "")
			if err != nil || !slices.Equal(data, gatewaytest.Bytes(int(first.Size))) || bin.ACL.Owner != "" {
				t.Errorf("the bucket of %q has %d bytes: %v", bin.ACL.Owner, len(data), err)
			}
		})
	}
}

func TestACopyGetsBackWhatItHasLost(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			_, source, target := pair(t, meta.Enabled)
			for size := range 3 {
				source.Fill(source.B, "k", size+1)
			}
			converge(t, source, target)
			repaired := loseAndRepair(target, func() { lose(target) })
			if len(repaired.Entries("")) == 3 {
				t.Fatal("nothing was lost")
			}
			converge(t, source, repaired)
		})
	}
}

func TestABackupGetsBackWhatItHasLostAndSavesWhatItsSourceHas(t *testing.T) {
	_, source, target := stores(t)
	in(source, "one").Write("k", "a second version")
	in(source, "one").Write("j", "lost there")
	backUp(t, source, target)
	source, target = in(source, "one"), in(target, "one")
	target = loseAndRepair(target, func() { target.Lose(names.Head(target.B.ID, "j")) })
	source = loseAndRepair(source, func() { source.Lose(names.Head(source.B.ID, "k")) })
	sum, err := backup(source, target).Sync(t.Context())
	must(t, err)
	target.B, err = target.Namespace.Lookup(t.Context(), "one")
	must(t, err)
	if keys := target.ListedKeys(); !slices.Equal(keys, []string{"j"}) {
		t.Errorf("the backup has %q, after %+v", keys, sum)
	}
	target.B, err = target.Namespace.Lookup(t.Context(), rescueBucket)
	must(t, err)
	if keys := target.ListedKeys(); len(keys) != 2 || len(sum.Failures) > 0 {
		t.Errorf("%q are saved, after %+v", keys, sum)
	}
}

func TestACopyKeepsTheDocumentsThatItsSourceHasLost(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	wantCORS := func(want string) {
		t.Helper()
		_, err := replicator(source, target).Sync(t.Context())
		target.Reload(err)
		if target.B.CORS != want {
			t.Errorf("the copy has %q, want %q", target.B.CORS, want)
		}
	}
	setCORS := func(rules string) {
		source.Reload(source.Configure(t.Context(), source.B, func(s *meta.Settings) error {
			s.CORS = rules
			return nil
		}))
	}
	converge(t, source, target)
	setCORS("first")
	wantCORS("first")
	source = loseAndRepair(source, func() { source.Lose(names.Bucket(source.B.ID)) })
	wantCORS("first")
	setCORS("second")
	wantCORS("second")
}

func TestAPromotionNamesTheCopiesThatItCannotFind(t *testing.T) {
	_, source, target := stores(t)
	backUp(t, source, target)
	target.Lose(names.Jobs)
	_, err := backup(source, target).Sync(t.Context())
	must(t, err)
	var stranded []string
	must(t, Promote(t.Context(), target.Gateway, true, func(e Event) {
		if errors.Is(e.Err, errStranded) {
			stranded = append(stranded, e.Name)
		}
	}))
	if slices.Sort(stranded); !slices.Equal(stranded, []string{"one", "two"}) {
		t.Errorf("got %q", stranded)
	}
}
