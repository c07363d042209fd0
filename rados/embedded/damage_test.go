package embedded_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/salvage"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

var (
	damageSeed   = flag.Uint64("damage-seed", 1, "chooses the offsets of TestDamageSweep")
	damageRounds = flag.Int("damage-rounds", 1, "how often TestDamageSweep flips and truncates each file")
)

// chunk is just large enough for a tail to have a file of its own.
const chunk = 260 << 10

var must = gatewaytest.Must

// image is the files of a store's directory.
type image map[string][]byte

func readImage(t *testing.T, dir string) image {
	t.Helper()
	files := image{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		f, err := os.Open(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		defer f.Close()
		// Badger's logs are mostly a hole, in which a fault would test nothing.
		data, err := io.ReadAll(io.LimitReader(f, 1<<20))
		if ext := filepath.Ext(name); ext == ".mem" || ext == ".vlog" {
			data = data[:min(len(data), len(bytes.TrimRight(data, "\x00"))+32)]
		}
		files[name] = data
		return err
	}))
	return files
}

func (im image) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "badger"), 0o700), os.Mkdir(filepath.Join(dir, "values"), 0o700))
	for name, data := range im {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

// wantIn requires dir to hold exactly these files. Open may add an empty lock.
func (im image) wantIn(t *testing.T, dir, after string) {
	t.Helper()
	found := 0
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		want, known := im[name]
		if err != nil || entry.IsDir() || name == "lock" && !known {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		found++
		if !known || !bytes.Equal(data, want) {
			t.Fatalf("%s changed %s", after, name)
		}
		return err
	}))
	if found != len(im) {
		t.Fatalf("%s left %d of the %d files", after, found, len(im))
	}
}

// version is one that was acknowledged and has not been removed.
type version struct {
	bucket, key, id string
	data            []byte   // nil for a marker
	files           []string // that have its bytes, its rows or its head
}

func (v *version) String() string { return v.bucket + "/" + v.key + "?" + v.id }

// subject is a store that has been written to, both as a kill leaves it and as a clean
// close does.
type subject struct {
	killed, closed image
	older          []image
	versions       []*version
}

func newClock() rt.Runtime { return gatewaytest.NewClock(time.Now()) }

func openGateway(t *testing.T, store rados.Store) *gateway.Gateway {
	t.Helper()
	g, err := gateway.Open(t.Context(), store, gateway.Options{Runtime: newClock(), Chunk: chunk})
	must(t, err)
	return g
}

// newSubject writes in three runs. The first two leave a table each, and the third has
// commits in a memtable's log and in both files of the commit log.
func newSubject(t *testing.T) *subject {
	t.Helper()
	s, dir := &subject{}, t.TempDir()
	for run, phases := range [][][]string{
		{{"badger/000001.sst"}},
		{{"badger/000002.sst"}},
		{{".mem", "badger/000003.sst"}, {".mem", "badger/000003.sst"}, {"commits.0", "badger/000003.sst"}},
	} {
		store, err := embedded.Open(dir)
		must(t, err)
		store.StopAging()
		g := openGateway(t, store)
		if run == 0 {
			_, err := g.CreateBucket(t.Context(), "plain", meta.Settings{})
			b, failure := g.CreateBucket(t.Context(), "versioned", meta.Settings{})
			must(t, err, failure, g.SetVersioning(t.Context(), b, meta.Enabled))
		}
		for i, files := range phases {
			if i > 0 {
				must(t, store.Checkpoint())
			}
			s.play(t, g, store, files)
			must(t, store.Exclusively(func() error {
				s.older = append(s.older, readImage(t, dir))
				return nil
			}))
		}
		s.killed = s.older[len(s.older)-1]
		must(t, g.Close(t.Context()), store.Close())
		s.closed = readImage(t, dir)
		if run < 2 {
			s.older = append(s.older, s.closed)
		}
	}
	return s
}

// play makes changes of every kind, whose records go to the given files.
func (s *subject) play(t *testing.T, g *gateway.Gateway, store *embedded.Store, files []string) {
	t.Helper()
	ctx, n := t.Context(), len(s.older)
	change := func(bucket, key string, size int) {
		b, err := g.FreshBucket(ctx, bucket)
		must(t, err)
		v := &version{bucket: bucket, key: key, files: slices.Clone(files)}
		var out *gateway.Outcome
		if size > 0 {
			v.data = append(fmt.Appendf(nil, "%s %s %d", bucket, key, n), radostest.Noise(byte(n), size)...)
			out, err = g.Put(ctx, b, key, gateway.PutInput{Body: gateway.Body{Reader: bytes.NewReader(v.data)}})
		} else {
			out, err = g.Delete(ctx, b, gateway.DeleteInput{Key: key})
		}
		must(t, err, g.Drain(ctx))
		if bucket == "plain" {
			s.versions = slices.DeleteFunc(s.versions, func(old *version) bool { return old.bucket == bucket && old.key == key })
			if size == 0 {
				return
			}
		}
		v.id = out.VersionID
		for _, object := range []string{names.Instance(out.Instance), names.Tail(out.Tails, 0), names.Tail(out.Tails, 1)} {
			holders, err := store.Files(ctx, object)
			must(t, err)
			v.files = append(v.files, holders...)
		}
		s.versions = append(s.versions, v)
	}
	for i, size := range []int{10, 1000, 9000} {
		change("plain", fmt.Sprint("key", n, i), size)
		change("versioned", fmt.Sprint("key", i), size)
	}
	change("plain", "overwritten", 500)
	change("plain", fmt.Sprint("key", n-2, 0), 0)
	change("versioned", "key0", 0)
	if n == 2 {
		change("plain", "large", chunk+100)
	}
}

// fault is damage to one file.
type fault struct {
	name, file string
	data       []byte // nil if it is removed
	flip       bool
}

func (s *subject) faults(base image, dice *rand.Rand) (all []fault) {
	flip := func(file string, at, bit int) {
		data := bytes.Clone(base[file])
		data[at] ^= 1 << bit
		all = append(all, fault{fmt.Sprintf("bit %d of byte %d", bit, at), file, data, true})
	}
	flip("badger/MANIFEST", 11, 6)
	for _, file := range slices.Sorted(maps.Keys(base)) {
		all = append(all, fault{name: "removed", file: file})
		for range min(len(base[file]), *damageRounds) {
			flip(file, dice.IntN(len(base[file])), dice.IntN(8))
			size := dice.IntN(len(base[file]))
			all = append(all, fault{name: fmt.Sprint("cut to ", size), file: file, data: base[file][:size]})
		}
	}
	// Files that have gone since come back too.
	older := map[string][]fault{}
	for age, im := range s.older {
		for file, data := range im {
			if now, ok := base[file]; !ok || !bytes.Equal(now, data) {
				older[file] = append(older[file], fault{name: fmt.Sprint("older copy ", age), file: file, data: data})
			}
		}
	}
	for _, file := range slices.Sorted(maps.Keys(older)) {
		copies := older[file]
		dice.Shuffle(len(copies), func(i, j int) { copies[i], copies[j] = copies[j], copies[i] })
		all = append(all, copies[:min(len(copies), *damageRounds)]...)
	}
	return all
}

// TestDamageSweep damages each file of a store in each way. The store must open
// whole, or refuse and change nothing, or name the file when a read meets the damage.
// Salvage must get whatever the fault has not touched.
func TestDamageSweep(t *testing.T) {
	s, dice := newSubject(t), rand.New(rand.NewPCG(*damageSeed, 0))
	for _, end := range []struct {
		name string
		base image
	}{{"killed", s.killed}, {"closed", s.closed}} {
		for _, f := range s.faults(end.base, dice) {
			t.Run(end.name+"/"+f.file+"/"+f.name, func(t *testing.T) {
				t.Parallel()
				im := maps.Clone(end.base)
				im[f.file] = f.data
				if f.data == nil {
					delete(im, f.file)
				}
				outcome := s.checkOpen(t, im, f)
				t.Log(outcome)
				if outcome != "whole" {
					s.checkSalvage(t, im, f)
				}
			})
		}
	}
}

func (s *subject) checkOpen(t *testing.T, im image, f fault) (outcome string) {
	t.Helper()
	dir := im.write(t)
	store, err := embedded.Open(dir)
	if err != nil {
		if !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), f.file) {
			t.Errorf("the refusal does not name the file: %v", err)
		}
		im.wantIn(t, dir, "the refusal")
		return "refused"
	}
	g := openGateway(t, store)
	defer func() { must(t, g.Close(context.Background()), store.Close()) }()
	missing := s.missing(t, g)
	if len(missing) == 0 {
		return "whole"
	}
	for what, err := range missing {
		if !errors.Is(err, codec.ErrCorrupt) || !strings.HasPrefix(f.file, "values/") {
			t.Fatalf("the store opens, but %s: %v", what, err)
		}
	}
	var said []any
	_, err = scrub.Run(t.Context(), g, scrub.Options{
		Found:     func(f scrub.Finding) error { said = append(said, f.Damage); return nil },
		FoundFile: func(f rados.DamagedFile) error { said = append(said, f); return nil },
	})
	if text := fmt.Sprint(said, err); !strings.Contains(text, f.file) {
		t.Errorf("reads fail with %v, and scrub does not name the file: %s", missing, text)
	}
	return "named by scrub"
}

func fetch(ctx context.Context, g *gateway.Gateway, bucket, key, id string) ([]byte, error) {
	b, err := g.Bucket(ctx, bucket)
	if err != nil {
		return nil, err
	}
	o, err := g.Get(ctx, b, key, id)
	if _, marker := errors.AsType[*meta.MarkerError](err); marker {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r := o.Read(ctx, 0, o.Size)
	defer r.Close()
	return io.ReadAll(r)
}

// missing returns the errors of the reads and listings that do not give what was acknowledged.
func (s *subject) missing(t *testing.T, g *gateway.Gateway) map[string]error {
	t.Helper()
	failures, want := map[string]error{}, map[string][]string{}
	latest := map[[2]string]*version{}
	check := func(what string, v *version, id string) {
		data, err := fetch(t.Context(), g, v.bucket, v.key, id)
		if err == nil && !bytes.Equal(data, v.data) {
			err = errors.New("it has other bytes")
		}
		if err != nil {
			failures[what] = err
		}
	}
	for _, v := range s.versions {
		check(v.String(), v, v.id)
		latest[[2]string{v.bucket, v.key}], want[v.bucket] = v, append(want[v.bucket], v.String())
	}
	for _, v := range latest {
		check(v.bucket+"/"+v.key, v, "")
	}
	for bucket, want := range want {
		versions, err := list(t.Context(), g, bucket)
		var got []string
		for _, v := range versions {
			got = append(got, v.String())
		}
		slices.Sort(got)
		slices.Sort(want)
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("it lists %v", got)
		}
		if err != nil {
			failures[bucket] = err
		}
	}
	return failures
}

func list(ctx context.Context, g *gateway.Gateway, bucket string) (all []*version, err error) {
	b, err := g.Bucket(ctx, bucket)
	if err != nil {
		return nil, err
	}
	page, err := g.ListVersions(ctx, b, gateway.ListInput{Limit: 1000})
	if err != nil {
		return nil, err
	}
	for _, e := range page.Entries {
		all = append(all, &version{bucket: bucket, key: e.Key, id: e.VersionID})
	}
	return all, nil
}

func (s *subject) checkSalvage(t *testing.T, im image, f fault) {
	t.Helper()
	from, to := im.write(t), t.TempDir()
	var findings []salvage.Finding
	report, err := salvage.Run(t.Context(), from, to, salvage.Options{Runtime: newClock(), Found: func(f salvage.Finding) error {
		findings = append(findings, f)
		return nil
	}})
	defer func() {
		if t.Failed() {
			t.Logf("salvage found %+v", findings)
		}
	}()
	must(t, err)
	im.wantIn(t, from, "salvage")
	inValues := strings.HasPrefix(f.file, "values/")
	if !report.Whole() && (f.flip && !inValues || f.file == "badger/MANIFEST") {
		t.Error("salvage has lost something to a fault that it can undo")
	}

	store, err := embedded.Open(to)
	must(t, err)
	g := openGateway(t, store)
	defer func() { must(t, g.Close(context.Background()), store.Close()) }()
	_, err = gc.Run(t.Context(), g, gc.Options{Full: true})
	if err != nil && (report.Lost == 0 || !errors.Is(err, codec.ErrCorrupt)) {
		t.Errorf("GC in the new store: %v", err)
	}
	_, err = fsck.Run(t.Context(), g, fsck.Options{Found: func(f fsck.Finding) error {
		if report.Lost == 0 || f.Kind != fsck.Data && f.Kind != fsck.Log {
			t.Errorf("fsck in the new store: %+v", f)
		}
		return nil
	}})
	must(t, err)

	missing := s.missing(t, g)
	if report.Whole() && len(missing) > 0 {
		t.Fatalf("salvage reports no loss, but: %v", missing)
	}
	saved := contents(t, g)
	for _, v := range s.versions {
		touched := slices.ContainsFunc(v.files, func(file string) bool { return strings.HasSuffix(f.file, file) })
		listed := slices.ContainsFunc(findings, func(f salvage.Finding) bool {
			return f.Kind == salvage.Lost && f.Bucket == v.bucket && f.Key == v.key && f.VersionID == v.id
		})
		switch err := missing[v.String()]; {
		case err == nil:
		case inValues && (!touched || !listed):
			t.Errorf("%v, which is listed as lost: %v; in the file: %v; fails with %v", v, listed, touched, err)
		case !touched && v.data != nil && !saved[sha256.Sum256(v.data)]:
			t.Errorf("%v is nowhere in the new store, although the fault did not touch it", v)
		}
	}
}

// contents returns the hashes of the readable versions in all buckets, each of which must take a write.
func contents(t *testing.T, g *gateway.Gateway) map[[sha256.Size]byte]bool {
	t.Helper()
	hashes := map[[sha256.Size]byte]bool{}
	all, err := g.Buckets(t.Context())
	must(t, err)
	for _, b := range all {
		versions, err := list(t.Context(), g, b.Name)
		must(t, err)
		for _, v := range versions {
			if data, err := fetch(t.Context(), g, v.bucket, v.key, v.id); err == nil {
				hashes[sha256.Sum256(data)] = true
			}
		}
		_, err = g.Put(t.Context(), b, "key1", gateway.PutInput{Body: gatewaytest.Body(10)})
		must(t, err)
	}
	return hashes
}
