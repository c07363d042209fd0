package olh_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados/embedded"
)

// Two writers change one key, and roll its head forward in the wrong order. The head
// does not go back.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	store, err := embedded.OpenMemory()
	check(err)
	defer store.Close()
	head := olh.Of(store, 1, "notes")

	for _, tag := range []string{"slow", "quick"} {
		check(head.Mark(ctx, olh.Mark{Tag: tag, Made: journal.Time(time.Now().UnixNano())}))
	}
	state, err := head.Read(ctx, 0)
	check(err)
	fmt.Println(len(state.Marks), "marks, so a reader has to ask the index")

	// These are the states that the writers would get from their commits to the index.
	effects := []journal.Effect{{Seq: 1, Tag: "slow"}, {Seq: 2, Tag: "quick"}}
	slow := &olh.Update{
		Guard: "slow", Seq: 1, Journal: journal.Journal{Effects: effects[:1]},
		Target: olh.Target{Latest: &journal.Version{Counter: 1, ETag: "first"}},
	}
	quick := &olh.Update{
		Guard: "quick", Seq: 2, Journal: journal.Journal{Effects: effects},
		Target: olh.Target{Latest: &journal.Version{Counter: 2, ETag: "second"}},
	}
	for _, update := range []*olh.Update{quick, slow} {
		applied, err := head.RollForward(ctx, update)
		check(err)
		fmt.Printf("the %s writer's roll-forward applies: %t\n", update.Guard, applied)
	}

	state, err = head.Read(ctx, 0)
	check(err)
	fmt.Println(len(state.Marks), "marks, so the latest version is the", state.Target.Latest.ETag)

	// Output:
	// 2 marks, so a reader has to ask the index
	// the quick writer's roll-forward applies: true
	// the slow writer's roll-forward applies: false
	// 0 marks, so the latest version is the second
}
