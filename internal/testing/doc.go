// Package testing has no code of its own. Its folders hold what the tests of several
// packages share, and the product imports none of them.
//
//   - gatewaytest opens gateways on an in-memory store, with tiny shards, a clock that a
//     test can move, counts of operations, and ways to do damage. Most tests start here.
//   - clitest makes input files for the tests of the command line.
//   - radostest is the contract that every backend of the object layer has to meet.
//   - linearize checks what clients saw against a sequential model of S3 versioning.
//   - launch runs real gateways and a throwaway Ceph cluster.
//   - compare is the program behind `make bench`.
//
// The tests themselves sit beside the code that they test, or in sim and integration.
package testing
