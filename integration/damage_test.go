//go:build ceph

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/gateway"
)

// A pool is a store on Ceph, with the rados tool to damage it.
type pool struct {
	store
	rados program
}

func poolOf(s store) pool {
	name, namespace, _ := strings.Cut(strings.TrimPrefix(s.url, "ceph://"), "/")
	return pool{s, program{s.t, nil, []string{"rados", "--pool", name, "--namespace", namespace}}}
}

func newPool(t *testing.T) pool {
	p := poolOf(newStore(t, cephURL(t)))
	p.createBucket()
	return p
}

// placement names the objects of a key's newest version.
type placement struct {
	Head, Index struct{ Object string }
	Instances   []struct {
		Object string
		Tails  []struct{ First string }
	}
}

func (p pool) locate(key string) placement {
	return decodeLines[placement](p.t, p.run("object", "inspect", "--json", bucket+"/"+key))[0]
}

func (at placement) instance() string { return at.Instances[0].Object }

func (at placement) tail(n int) string {
	return fmt.Sprint(strings.TrimSuffix(at.Instances[0].Tails[0].First, "0"), n)
}

// flip flips one bit, and leaves the object's xattrs.
func (p pool) flip(object string) {
	data := []byte(p.rados.run("get", object, "-"))
	p.rados.run("put", object, tempFile(p.t, []byte{data[100] ^ 1}), "--offset", "100")
}

// copy copies a tail with its checksum. `rados cp` would put the copy in the default namespace.
func (p pool) copy(from, to string) {
	const script = `from=$1 to=$2; shift 2
		"$@" get "$from" - | "$@" put "$to" -
		"$@" getxattr "$from" meta | "$@" setxattr "$to" meta`
	program{p.t, nil, []string{"bash", "-eo", "pipefail", "-c", script, "copy", from, to}}.run(p.rados.command...)
}

func (p pool) objects() []string { return slices.Sorted(strings.FieldsSeq(p.rados.run("ls"))) }

func (p pool) removeObjects(objects []string) { p.rados.with("rm").run(objects...) }

type finding struct {
	Kind, Bucket, Key string
	ID                string `json:"version_id"`
}

// finds runs a check that must fail, and name exactly these.
func (p pool) finds(want []finding, args ...string) {
	p.t.Helper()
	output, err := p.with(args...).try("--json")
	got := decodeLines[finding](p.t, output)
	if err == nil || !slices.Equal(got, append(want, finding{Kind: "summary"})) {
		p.t.Fatalf("%q: %v\n%swant %+v", args, err, output, want)
	}
}

func TestScrubOnCeph(t *testing.T) {
	p := newPool(t)
	const small, large = 20 << 10, 4<<20 + 1000
	damages := []struct {
		key  string
		size int
		do   func(at placement)
	}{
		{"flipped instance", small, func(at placement) { p.flip(at.instance()) }},
		{"flipped tail", large, func(at placement) { p.flip(at.tail(1)) }},
		{"missing instance", small, func(at placement) { p.rados.run("rm", at.instance()) }},
		{"missing tail", large, func(at placement) { p.rados.run("rm", at.tail(2)) }},
		{"swapped chunk", large, func(at placement) { p.copy(at.tail(0), at.tail(1)) }},
		{"truncated instance", small, func(at placement) { p.rados.run("truncate", at.instance(), "1000") }},
		{"truncated tail", large, func(at placement) { p.rados.run("truncate", at.tail(1), "1000") }},
	}
	c := newSDK(t, p.serve("--background-rate", "0"))
	var want []finding
	var older []string
	for _, d := range damages {
		older = append(older, c.put(d.key, noise("older", d.size)))
		want = append(want, finding{"damaged", bucket, d.key, c.put(d.key, noise(d.key, d.size))})
	}
	replica := embeddedURL(t)
	p.run("sign")
	p.run("replicate", bucket, "--to", replica)
	p.run("scrub")

	for i, d := range damages {
		d.do(p.locate(d.key))
		if body, _, err := c.tryGet(t.Context(), d.key, ""); err == nil || !bytes.HasPrefix(noise(d.key, d.size), body) {
			t.Errorf("%s: a GET gave %d bytes, and the error %v", d.key, len(body), err)
		}
		wantBody(t, c, d.key, older[i], noise("older", d.size))
	}
	p.finds(want, "scrub", bucket)

	p.run("scrub", "--repair-from", replica)
	p.run("gc", "--grace", "0")
	for i, d := range damages {
		wantBody(t, c, d.key, want[i].ID, noise(d.key, d.size))
	}
	p.run("scrub")
	p.run("fsck")
}

func TestFsckOnCeph(t *testing.T) {
	p := newPool(t)
	body := noise("body", 3<<20)
	for _, key := range []string{"garbled", "lost", "second shard"} {
		p.put(key, body)
	}
	p.run("bucket", "split", bucket, "--at", "s")
	p.run("fsck")

	p.rados.run("setxattr", p.locate("garbled").Head.Object, "olh_version", "junk")
	p.rados.run("rm", p.locate("lost").Head.Object)
	p.copy(p.locate("lost").tail(0), "tail.7.1.0")
	p.finds([]finding{{"head", bucket, "garbled", ""}, {"head", bucket, "lost", ""}, {"orphan", bucket, "lost", ""}}, "fsck")
	p.run("fsck", "--repair")
	p.run("fsck")
	wantBody(t, p, "garbled", "", body)
	wantBody(t, p, "lost", "", body)

	listed := p.run("--json", "object", "list-versions", bucket)
	p.loseShardOf("second shard", "fsck")
	wantBody(t, p, "second shard", "", body)
	p.run("fsck", "--repair")
	p.run("fsck")
	if got := p.run("--json", "object", "list-versions", bucket); got != listed {
		t.Errorf("the repair turned\n%s\ninto\n%s", listed, got)
	}
	wantBody(t, p, "second shard", "", body)
}

// loseShardOf removes a key's shard. The check must find that, and neither it nor GC may remove anything.
func (p pool) loseShardOf(key string, check ...string) {
	p.t.Helper()
	p.rados.run("rm", p.locate(key).Index.Object)
	before := p.objects()
	p.finds([]finding{{Kind: "index", Bucket: bucket}}, check...)
	if _, err := p.try("gc", "--grace", "0", "--full"); err == nil {
		p.t.Error("gc did not notice the lost shard")
	}
	wantKept(p.t, "after the loss of a shard", p, before)
}

func TestFormat1CannotRebuildAShard(t *testing.T) {
	p := poolOf(emptyStore(t, cephURL(t)))
	d := p.direct()
	g, err := gateway.Open(t.Context(), d.pool, gateway.Options{Format: 1})
	check(t, err)
	check(t, errors.Join(g.Close(t.Context()), d.pool.Close()))
	p.withUser().createBucket()
	body := noise("body", 3<<20)
	p.put("first shard", body)
	p.put("second shard", body)
	p.run("bucket", "split", bucket, "--at", "s")

	p.loseShardOf("second shard", "fsck", "--repair")
	wantBody(t, p, "second shard", "", body)
}

func TestRebuildOnCeph(t *testing.T) {
	t.Parallel()
	p := poolOf(newStore(t, cephURL(t)))
	p.rebuildDrill(p.serveFurnished(), p)
}
