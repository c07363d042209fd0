package journal_test

import (
	"context"
	"fmt"
	"log"

	"example.com/varve/index"
	"example.com/varve/journal"
	"example.com/varve/rados/embedded"
)

// A commit leaves an effect in its key's journal and a record in its shard's log. The
// effect goes once it has been applied, and the record stays.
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
	const bucket journal.BucketID = 1
	x := index.New(store)
	check(x.Create(ctx, bucket))

	// Overwrite a key of an unversioned bucket. The example of package index shows
	// the marks and roll-forwards that belong around these commits.
	epoch, err := x.Epoch(ctx, bucket, "notes")
	check(err)
	var state *index.State
	for i, who := range []string{"ada", "bob"} {
		v := journal.Version{Null: true, Instance: journal.InstanceID{Writer: 1, Number: uint32(i)}}
		state, err = x.Commit(ctx, bucket, &index.Commit{Key: "notes", Epoch: &epoch, Tag: who + "-1", Decide: func(k index.Key) error {
			k.Add(v, who)
			return nil
		}})
		check(err)
	}
	for _, effect := range state.Journal.Effects {
		fmt.Printf("journal: drop the mark %s, remove the instances %v\n", effect.Tag, effect.Remove)
	}

	x.Trim(bucket, "notes", state)
	check(x.Drain(ctx))
	state, err = x.Read(ctx, bucket, "notes", journal.Ref{})
	check(err)
	fmt.Println("effects after the trim:", len(state.Journal.Effects))

	entries, err := x.Entries(ctx, bucket, journal.LSN{Shard: index.First})
	check(err)
	for _, entry := range entries {
		for _, r := range entry.Records {
			fmt.Printf("log: change %d of %s is by %s\n", r.Counter, r.Key, r.Who)
		}
	}

	// Output:
	// journal: drop the mark ada-1, remove the instances []
	// journal: drop the mark bob-1, remove the instances [0000000000000001.0]
	// effects after the trim: 0
	// log: change 1 of notes is by ada
	// log: change 2 of notes is by bob
}
