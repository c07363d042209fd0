// Package format has no code of its own. Its subpackages define what Varve stores in a
// pool, and are shared by all the layers above the object layer. docs/format.md is the
// reference for the stored bytes. Start reading at meta.
//
//   - meta has the stored types (versions, buckets, uploads), version ids, and the errors
//     that callers test for.
//   - names says what each RADOS object is called, and parses such names.
//   - codec encodes every record, as CBOR followed by a checksum.
//   - rawhead names the xattrs of a key's head, and reads and resets a damaged head.
//   - badrow reports damaged rows in the store-wide objects, and how to repair them.
//   - invariant reports a state that the protocol rules out.
//
// Every release must be able to open what an earlier one wrote. So a name or a field
// number that has been stored is never changed or reused.
package format
