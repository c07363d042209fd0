package meta

import (
	"errors"
	"math"
	"strings"
	"testing"
)

func TestVersionIDsRoundTrip(t *testing.T) {
	b := &Bucket{Salt: 7}
	for _, v := range []*Version{
		{Counter: 1, Instance: InstanceID{Writer: 1}},
		{Counter: math.MaxUint64, Instance: InstanceID{Writer: math.MaxUint64, Number: math.MaxUint32}},
		{Counter: 2, Marker: true},
		{Counter: 3, Instance: InstanceID{Writer: 5}, Origin: InstanceID{Writer: 9, Number: 4}},
		{Counter: 4, Instance: InstanceID{Writer: 5}, Null: true},
	} {
		id := b.VersionID("key", v)
		if ref, err := b.ParseVersionID("key", id); err != nil || !ref.Matches(v) || ref.IsCurrent() || v.Null != (id == NullID) {
			t.Errorf("%+v has the id %s, which parses as %+v, %v", v, id, ref, err)
		}
	}
	if ref, err := b.ParseVersionID("key", ""); err != nil || !ref.IsCurrent() {
		t.Errorf("no id parses as %+v, %v", ref, err)
	}
}

func TestAVersionIDServesOneKey(t *testing.T) {
	b := &Bucket{Salt: 7}
	id := b.VersionID("key", &Version{Counter: 12, Instance: InstanceID{Writer: 3, Number: 4}})
	check := func(b *Bucket, key, id string, want error) {
		t.Helper()
		if _, err := b.ParseVersionID(key, id); !errors.Is(err, want) {
			t.Errorf("%q for %q: got %v, want %v", id, key, err, want)
		}
	}
	check(b, "other", id, ErrNoSuchVersion)
	check(&Bucket{Salt: 8}, "key", id, ErrNoSuchVersion)
	for i := range id {
		if changed := id[:i] + "z" + id[i+1:]; changed != id {
			check(b, "key", changed, ErrNoSuchVersion)
		}
	}
	for _, malformed := range []string{"NULL", id[1:], id + "0", id + id, id + "\n", "!" + id[1:]} {
		check(b, "key", malformed, ErrInvalidVersionID)
	}
}

func TestNamesAreChecked(t *testing.T) {
	long := strings.Repeat("k", MaxKey)
	for key, want := range map[string]error{"\x00": nil, "../é": nil, long: nil, long + "k": ErrKeyTooLong, "": ErrInvalidKey, "\xff": ErrInvalidKey} {
		if err := CheckKey(key); !errors.Is(err, want) {
			t.Errorf("the key %q: got %v, want %v", key, err, want)
		}
	}
	for want, bucketNames := range map[error][]string{
		nil:                  {"abc", "a.b-c.9", long[:63]},
		ErrInvalidBucketName: {"ab", long[:64], "Abc", "a..b", "-ab", "a-.b", "a_b", "abc\n", "192.0.2.1"},
	} {
		for _, name := range bucketNames {
			if err := CheckBucketName(name); !errors.Is(err, want) {
				t.Errorf("the bucket name %q: got %v, want %v", name, err, want)
			}
		}
	}
}
