// Package olh keeps each key's head (its object logical head): one small RADOS object
// that points at the key's latest version, so that a read can skip the index.
//
// The invariant is that a head without marks agrees with the index. A writer sets a mark
// before it commits: step 2 of the protocol. A reader that finds a mark asks the index
// instead. After the commit, the writer rolls the head forward: step 5. That one write
// points the head at the new state and drops the mark.
//
// A mark is dropped only when the head shows the effect of its commit, or when that commit
// can no longer happen. So a stale mark, whose writer has fallen silent, is dropped in three
// steps: read the head, fence the shard (see package index), and roll forward to the state
// that the index has after the fence. By then the mark's commit is either part of that
// state, or will be refused.
//
// A head never goes back, because a roll-forward is guarded with cmpxattr: the head must
// not be ahead of the state, and must not have been removed and made anew.
//
// The same write keeps a row for each older version, so the head is a second copy of its key's
// history, from which a lost shard can be rebuilt. A read asks for one row at most.
//
// docs/architecture.md follows a write through all six steps.
//
// Every function is safe to race with any other, and to repeat.
package olh
