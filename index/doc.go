// Package index is the source of truth about every key of a bucket. It is where a
// change commits: step 3 of the protocol, and where the journal is trimmed: step 6.
// docs/architecture.md follows a write through all six steps.
//
// # Shards
//
// A bucket's index is a chain of shards. A shard is one RADOS object that owns a range
// of keys, with a row for each version. Shards split as they grow and merge as they
// empty, while writes go on. The layout is a hint of where to enter the chain.
//
// # Commits
//
// Every write to a shard is guarded on the sequence number that was read, and raises it.
// So a shard has one history, and whatever was decided from a read still holds when the
// write applies. That is why conditional writes, object lock and versioning are decided
// here and nowhere else: the caller's [Commit.Decide] sees the key as the commit finds it.
//
// The same write appends to the key's journal and to the shard's log (package journal).
// The key's head (package olh) is brought up to date afterwards.
//
// # Epochs
//
// A writer marks the key's head before it commits. If it then falls silent, nobody can
// tell whether it is dead or slow. So each shard has an epoch. A commit carries the epoch
// that its writer saw before it marked, and is refused if that has risen since. Anybody
// may raise it with [Index.Fence]. After that, the commit of every older mark is either in
// the index or never will be, and so a stale mark may be dropped. A writer that was only
// slow gets [ErrFenced], and starts again with a new mark.
//
// # Using this package
//
// It works with any rados.Store. Use a store of your own: a gateway also keeps instances,
// leases and bucket records, and its GC removes an index that those do not account for.
package index
