package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"example.com/varve/internal/format/codec"
)

// Badger assumes that anything it cannot read was half written in a crash, and deletes it.
// So before Badger may open a store, we check that the files together hold every
// acknowledged commit:
//
//  1. The tables that the MANIFEST lists are sound, and end in some checkpoint.
//  2. A table that it does not list has nothing that is nowhere else.
//  3. The memtable logs go on from that checkpoint, and lack no part of a later one.
//  4. The commit log goes on from the last checkpoint, up to the high-water mark.

const manifestName = "badger/" + badger.ManifestFilename

// inspection is what Badger would find in a store's directory.
type inspection struct {
	dir  string
	mark highWater

	listed   map[uint64]*tableIndex
	unlisted []uint64
	mems     []*memLog

	flushed  uint64 // the last checkpoint that is complete in the tables
	complete uint64 // the last one that is complete in the tables and memtable logs together
	newest   uint64 // the latest commit of which Badger has any part
}

// inspect reads the store in dir and changes nothing. If opening the store would lose an
// acknowledged commit, the error matches codec.ErrCorrupt and names the file.
func inspect(dir string) (*inspection, error) {
	in := &inspection{dir: dir, mark: readHighWater(dir), listed: map[uint64]*tableIndex{}}
	for _, step := range []func() error{in.readTables, in.readMems, in.checkUnlisted, in.checkCheckpoints, in.checkLog} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return in, nil
}

func (in *inspection) readTables() error {
	listed, err := listedTables(in.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	present, err := numberedFiles(in.dir, ".sst")
	if err != nil {
		return err
	}
	for _, id := range present {
		if _, ok := listed[uint64(id)]; !ok {
			in.unlisted = append(in.unlisted, uint64(id))
		}
	}
	if err := verifyTables(in.dir); err != nil && len(present)-len(in.unlisted) < len(listed) {
		return fmt.Errorf("%w; or else %s, which lists it, is an older copy or cut short", err, manifestName)
	} else if err != nil {
		return err
	}
	for id := range listed {
		index, state, err := findInTable(in.dir, id, stateKey)
		if err != nil {
			return tableFailure(id, err)
		}
		in.listed[id], in.flushed, in.newest = index, max(in.flushed, state), max(in.newest, index.newest)
	}
	return nil
}

func (in *inspection) readMems() error {
	numbers, err := numberedFiles(in.dir, memSuffix)
	if err != nil {
		return err
	}
	for _, number := range numbers {
		log, err := readMemLog(in.dir, number)
		if err != nil {
			return err
		}
		in.mems = append(in.mems, log)
	}
	return nil
}

// checkUnlisted checks the tables that the MANIFEST does not list, which Badger would
// delete. A crash can leave two harmless kinds: the output of a compaction, which holds
// nothing new, and the output of a flush, whose memtable log still exists.
func (in *inspection) checkUnlisted() error {
	for _, id := range in.unlisted {
		index, _, err := findInTable(in.dir, id, stateKey)
		if err != nil {
			err = tableFailure(id, err)
			if errors.Is(err, codec.ErrCorrupt) {
				continue // it was being written or deleted
			}
			return err
		}
		logged := slices.ContainsFunc(in.mems, func(log *memLog) bool { return log.newest == index.newest && len(log.values) == int(index.keys) })
		if index.newest > in.newest && !logged {
			return damaged(fmt.Sprintf("%s is not listed, and has commits that no other table has", tableName(id)), in.badgerCandidates()...)
		}
	}
	return nil
}

func (in *inspection) checkCheckpoints() error {
	in.complete = in.flushed
	for _, log := range in.mems {
		in.newest = max(in.newest, log.newest)
		for _, version := range log.states {
			if version <= in.complete {
				continue
			}
			whole, err := in.isWhole(log, version)
			if err != nil {
				return err
			} else if !whole {
				return damaged(fmt.Sprintf("some of the commits from %d to %d are missing", in.complete+1, version), in.badgerCandidates()...)
			}
			in.complete = version
		}
	}
	return nil
}

// isWhole reports whether the checkpoint at version directly follows the last complete one,
// and all its transactions are present.
func (in *inspection) isWhole(log *memLog, version uint64) (bool, error) {
	last, err := codec.Decode[state](log.values[versioned{stateKey, version}])
	if err != nil || last.First != 0 && last.First != in.complete+1 {
		return false, nil
	}
	for step := range last.Steps {
		if found, err := in.has(versioned{stepKey(step), version}); !found {
			return false, err
		}
	}
	return true, nil
}

func (in *inspection) has(key versioned) (bool, error) {
	for _, log := range in.mems {
		if _, ok := log.values[key]; ok {
			return true, nil
		}
	}
	for id, index := range in.listed {
		if index.newest < key.version {
			continue
		}
		if _, version, err := findInTable(in.dir, id, key.key); err != nil {
			return false, tableFailure(id, err)
		} else if version == key.version {
			return true, nil
		}
	}
	return false, nil
}

func (in *inspection) checkLog() error {
	entries, err := newCommitLog(in.dir).read()
	if err != nil {
		return err
	}
	_, missing := following(entries, in.complete, max(in.newest, in.mark.Acknowledged))
	if missing == 0 {
		return nil
	}
	var candidates []string
	switch mark := in.mark; {
	case missing <= mark.Checkpointed:
		candidates = in.badgerCandidates()
	case missing > mark.Acknowledged: // the high-water mark is too old to say where it was
		candidates = append([]string{logName(0), logName(1)}, in.badgerCandidates()...)
	case missing >= mark.LogStart:
		candidates = []string{logName(mark.LogFile)}
	default:
		candidates = []string{logName((mark.LogFile + 1) % logFiles)}
	}
	return damaged(fmt.Sprintf("commit %d is missing", missing), candidates...)
}

// badgerCandidates returns the files that can be the reason why Badger lacks a commit.
func (in *inspection) badgerCandidates() (names []string) {
	for number := max(in.mark.FirstMem, 1); number <= in.mark.LastMem; number++ {
		names = append(names, memName(number))
	}
	for _, log := range in.mems {
		if !slices.Contains(names, log.name) {
			names = append(names, log.name)
		}
	}
	if len(in.unlisted) > 0 || len(names) == 0 {
		names = slices.Insert(names, 0, manifestName)
	}
	if in.mark.Acknowledged == 0 && len(in.mems) == 0 {
		names = append(names, "badger/*"+memSuffix) // only the mark could say which ones there were
	}
	return names
}

func damaged(finding string, candidates ...string) error {
	return fmt.Errorf("%w: the file %s is damaged, missing or an older copy: %s", codec.ErrCorrupt, strings.Join(candidates, " or "), finding)
}

// fileFailure classifies an error from reading one of the store's files.
func fileFailure(name string, err error) error {
	if badSector(err) {
		return damaged(err.Error(), name)
	}
	return unavailable(err)
}

// following returns the entries after complete, in order. If they do not go up to
// last without a gap, it also returns the first commit that is missing.
func following(entries []*entry, complete, last uint64) (_ []*entry, missing uint64) {
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return e.Commit <= complete })
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.Commit, b.Commit) })
	next := complete + 1
	for _, e := range entries {
		if e.Commit != next {
			return entries, next
		}
		next++
	}
	if next <= last {
		return entries, next
	}
	return entries, 0
}
