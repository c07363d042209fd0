package memo

import (
	"strconv"
	"testing"
)

func TestParserRemembersOnlySuccess(t *testing.T) {
	calls := 0
	parse := Parser(func(doc []byte) (int, error) {
		calls++
		return strconv.Atoi(string(doc))
	})
	for range 3 {
		if n, err := parse("7"); n != 7 || err != nil {
			t.Errorf("got %d, %v", n, err)
		}
		if _, err := parse("seven"); err == nil {
			t.Error("a failure was remembered as a result")
		}
	}
	if calls != 4 {
		t.Errorf("parsed %d times, want 4", calls)
	}
}

func TestTableIsBounded(t *testing.T) {
	var table Table[int, int]
	for i := range 100 {
		table.Put(i, -i, largeBudget/10)
		if got, ok := table.Get(i); !ok || got != -i || len(table.entries) > 10 {
			t.Fatalf("entry %d: got %d among %d entries", i, got, len(table.entries))
		}
	}
}

func TestLargeInputsDoNotPushOutSmallOnes(t *testing.T) {
	var table Table[int, int]
	table.Put(-1, 1, 100)
	table.Put(-2, 2, maxMedium)
	for i := range 100 {
		table.Put(i, i, 1<<20)
	}
	for _, key := range []int{-1, -2} {
		if got, _ := table.Get(key); got != -key {
			t.Errorf("entry %d has gone", key)
		}
	}
}

func TestNewInputsDoNotPushOutThoseInUse(t *testing.T) {
	var table Table[int, int]
	table.Put(-1, 1, maxSmall)
	for i := range 3 * smallBudget / maxSmall {
		table.Put(i, i, maxSmall)
		if i%100 > 0 {
			continue
		}
		if _, ok := table.Get(-1); !ok {
			t.Fatalf("the entry in use has gone after %d others", i)
		}
	}
}
