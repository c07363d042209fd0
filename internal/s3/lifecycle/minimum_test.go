package lifecycle

import (
	"errors"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

func TestMinimumSizeIsStoredBesideTheRules(t *testing.T) {
	for text, want := range map[string]MinimumSize{
		"":                         "all_storage_classes_128K",
		"all_storage_classes_128K": "all_storage_classes_128K",
		"varies_by_storage_class":  "varies_by_storage_class",
	} {
		size, err := ParseMinimumSize(text)
		if err != nil || size != want {
			t.Fatalf("%q: got %q, %v", text, size, err)
		}
		c, err := Parse([]byte(twoRules + variesNote))
		if err != nil {
			t.Fatal(err)
		}
		c.SetMinimumSize(size)
		stored := c.String()
		if document, got := Show(stored); document != twoRules || got != want {
			t.Errorf("%q: shown as %s, %q", text, document, got)
		}
		if (stored == twoRules) != (want == allClasses) {
			t.Errorf("%q: stored as %s", text, stored)
		}
		if len(mustLoad(t, stored).Prefixes()) != 1 {
			t.Errorf("%q: the rules have changed", text)
		}
		if again, err := Parse([]byte(stored)); err != nil || again.String() != stored {
			t.Errorf("%q: came back as %v, %v", text, again, err)
		}
	}
}

func mustLoad(t testing.TB, stored string) Rules {
	t.Helper()
	r, err := Load(stored, 0)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestMinimumSizeInJSON(t *testing.T) {
	with := func(size string) []byte {
		return []byte(strings.Replace(inJSON(whole+threeDays), "{", `{"TransitionDefaultMinimumObjectSize": "`+size+`", `, 1))
	}
	c, err := ParseJSON(with("varies_by_storage_class"))
	if err != nil {
		t.Fatal(err)
	}
	if _, size := Show(c.String()); size != variesByClass {
		t.Errorf("got %q", size)
	}
	if _, err := ParseJSON(with("small")); !errors.Is(err, s3err.InvalidArgument) {
		t.Errorf("an unknown value: got %v", err)
	}
}
