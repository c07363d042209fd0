package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
)

// salvaged returns the new store, and the damage that was not harmless.
func salvaged(t *testing.T, from string) (*Store, []Damage) {
	t.Helper()
	to, before := t.TempDir(), contentHashes(t, from)
	var harm []Damage
	must(t, Salvage(t.Context(), from, to, SalvageOptions{Found: func(d Damage) {
		if !d.Harmless {
			harm = append(harm, d)
		}
	}}))
	if !maps.Equal(before, contentHashes(t, from)) {
		t.Fatal("the damaged store has changed")
	}
	return open(t, to), harm
}

func exists(t *testing.T, s rados.Store, name string) bool {
	t.Helper()
	_, err := s.Read(t.Context(), name, &rados.ReadOp{})
	if !errors.Is(err, rados.ErrNotFound) {
		must(t, err)
	}
	return err == nil
}

func TestSalvageOfWhatRelease1Wrote(t *testing.T) {
	s, harm := salvaged(t, unpackFormat1(t))
	if len(harm) > 0 {
		t.Error(harm)
	}
	for _, o := range format1Objects {
		o.version = read(t, s.Namespace(o.namespace), o.name).Version // only these start anew
		o.check(t, s)
	}
}

func TestEachFlippedBitIsRepaired(t *testing.T) {
	sound := radostest.Noise(1, 100)
	for bit := range 8 * len(sound) {
		data := flipBit(bit/8, uint(bit%8))(bytes.Clone(sound))
		repaired := repairBit(data, 7, codec.CRC(7, sound))
		if !repaired || !bytes.Equal(data, sound) {
			t.Fatalf("bit %d was not repaired", bit)
		}
		data = flipBit(bit/8+1, 0)(flipBit(bit/8, uint(bit%8))(data))
		repaired = repairBit(data, 7, codec.CRC(7, sound))
		if repaired {
			t.Fatalf("bit %d and another passed for one", bit)
		}
	}
}

func TestSalvageGoesOnAfterALostCommit(t *testing.T) {
	p := newCrashDisk(t)
	for _, name := range []string{"first", "second", "third"} {
		put(t, p.store, name, bytes.Repeat([]byte(name), 200))
	}
	dir := p.kill(t)
	rewrite(t, filepath.Join(dir, logName(0)), func(data []byte) []byte {
		at := bytes.Index(data, []byte("second"))
		clear(data[at-40 : at+40]) // its length goes too
		return data
	})
	s, harm := salvaged(t, dir)
	if !strings.Contains(fmt.Sprint(harm), logName(0)) || exists(t, s, "second") || len(read(t, s, "third").Data) != 1000 {
		t.Errorf("the damage is %v", harm)
	}
}

func TestSalvageLosesOnlyTheBadBlock(t *testing.T) {
	dir, table := tabledStore(t)
	rewrite(t, filepath.Join(dir, table), func(data []byte) []byte {
		clear(data[20_000:20_100])
		clear(data[len(data)-100:]) // and the index
		return data
	})
	s, harm := salvaged(t, dir)
	if len(harm) != 1 || harm[0].File != table {
		t.Errorf("the damage is %v", harm)
	}
	old := 0
	for i := range tabledObjects {
		if bytes.HasPrefix(read(t, s, tabledName(i)).Data, []byte("old")) {
			old++
		}
	}
	if perBlock := 16 << 10 / 90; old == 0 || old > perBlock {
		t.Errorf("%d objects are back at their old value, which is not one block's worth", old)
	}
}

// A crash can leave a table that a compaction has replaced.
func TestSalvageBringsNothingBackFromAnUnlistedTable(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	put(t, s, "removed", []byte("x"))
	must(t, s.Close())
	input, err := os.ReadFile(filepath.Join(dir, tableName(1)))
	s = open(t, dir)
	must(t, errors.Join(err, s.Write(t.Context(), "removed", &rados.WriteOp{Remove: true}), s.exclusively(s.flush), s.Close()))
	must(t, os.WriteFile(filepath.Join(dir, tableName(1)), input, fileMode))
	if s, harm := salvaged(t, dir); len(harm) > 0 || exists(t, s, "removed") {
		t.Errorf("the damage is %v", harm)
	}
}

func TestSalvageRefusals(t *testing.T) {
	from, busy, full, link := t.TempDir(), t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "link")
	must(t, open(t, from).Close())
	open(t, busy)
	must(t, errors.Join(os.WriteFile(filepath.Join(full, "notes"), nil, fileMode), os.Symlink(filepath.Join(from, "values"), link)))
	fresh := filepath.Join(t.TempDir(), "new")
	for _, c := range []struct{ from, to, want string }{
		{busy, fresh, ErrLocked.Error()},
		{full, fresh, "holds no store"},
		{fresh, fresh, "no such file"},
		{from, "", "name is empty"},
		{from, full, "not empty"},
		{from, from, "within the damaged store"},
		{from, filepath.Join(from, "a", "b"), "within the damaged store"},
		{from, filepath.Join(link, "new"), "within the damaged store"},
		{from, link + "/../new", "within the damaged store"},
	} {
		if err := Salvage(t.Context(), c.from, c.to, SalvageOptions{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s to %s: got %v, want %q", c.from, c.to, err, c.want)
		}
	}
	for _, path := range []string{fresh, filepath.Join(from, "a"), filepath.Join(from, "new"), filepath.Join(link, "new")} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("a refusal made %s", path)
		}
	}
}

func TestUnfinishedSalvageIsNoStore(t *testing.T) {
	from, _ := tabledStore(t)
	to := t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := Salvage(ctx, from, to, SalvageOptions{Copied: func(int64) {
		if ctx.Err() != nil {
			return
		}
		// This is what a kill would leave.
		if _, err := Open(to); err == nil || !strings.Contains(err.Error(), unfinished) {
			t.Errorf("opening the copy: %v", err)
		}
		if _, err := Open(from); !errors.Is(err, ErrLocked) {
			t.Errorf("opening the source: %v", err)
		}
		cancel()
	}})
	if left, _ := os.ReadDir(to); !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}
