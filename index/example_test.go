package index_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"example.com/varve/index"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados/embedded"
)

// Two writers each try to create a key, as a PUT with If-None-Match does. The commit
// decides between them.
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

	errExists := errors.New("the key exists")
	create := func(key, tag string, v journal.Version) error {
		// Take the epoch first, and then mark the head.
		epoch, err := x.Epoch(ctx, bucket, key)
		check(err)
		head := olh.Of(store, bucket, key)
		check(head.Mark(ctx, olh.Mark{Tag: tag, Made: journal.Time(time.Now().UnixNano())}))

		// Commit. Decide sees the key as this very write finds it.
		state, err := x.Commit(ctx, bucket, &index.Commit{Key: key, Epoch: &epoch, Tag: tag, Decide: func(k index.Key) error {
			if k.Latest().Exists() {
				return errExists
			}
			k.Add(v, "example")
			return nil
		}})
		if errors.Is(err, errExists) {
			check(head.Unmark(ctx, tag))
			return err
		}
		check(err)

		// Roll the head forward, which drops the mark, and then trim the journal.
		rolled, err := head.RollForward(ctx, &olh.Update{Seq: state.Seq, Target: state.Target, Journal: state.Journal, Guard: tag})
		check(err)
		if rolled {
			x.Trim(bucket, key, state)
		}
		return nil
	}
	fmt.Println("first:", create("notes", "a", journal.Version{Instance: journal.InstanceID{Writer: 1}, Size: 11}))
	fmt.Println("second:", create("notes", "b", journal.Version{Instance: journal.InstanceID{Writer: 2}, Size: 22}))

	for object, err := range x.List(ctx, bucket, "") {
		check(err)
		fmt.Println(object.Key, "has", object.Version.Size, "bytes")
	}
	check(x.Drain(ctx))

	// Output:
	// first: <nil>
	// second: the key exists
	// notes has 11 bytes
}
