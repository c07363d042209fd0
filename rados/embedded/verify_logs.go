package embedded

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// verifyLogs checks the files that an open store only writes, and that the next start
// would need: the MANIFEST, the commit log and the memtables' logs.
func (s *Store) verifyLogs(ctx context.Context) (*rados.Verification, error) {
	v := &rados.Verification{Next: tableCursor}
	note := func(name, problem string) {
		if problem != "" {
			v.Damaged = append(v.Damaged, rados.DamagedFile{Name: name, Detail: problem})
		}
	}
	problem, err := s.manifestProblem(ctx)
	if err != nil {
		return nil, err
	}
	note(manifestName, problem)

	var checkpointed uint64
	err = s.exclusively(func() error {
		if err := s.awaitCheckpoint(); err != nil {
			return err
		}
		checkpointed = s.checkpointed
		problem, err := s.logProblem()
		note(logName(s.log.current), problem)
		return err
	})
	if err == nil && problem == "" {
		var name string
		name, problem, err = s.memProblem(checkpointed)
		note(name, problem)
	}
	if err != nil && s.watch.damage() == nil { // otherwise a damaged table caused the error, and a later call names it
		return nil, err
	}
	return v, nil
}

// manifestProblem describes what is wrong with the MANIFEST, or returns "". Badger updates
// that file just before its list of tables in memory, so the two may differ briefly. Only a
// difference that persists is damage.
func (s *Store) manifestProblem(ctx context.Context) (string, error) {
	const attempts, pause = 40, 50 * time.Millisecond
	problem := ""
	for range attempts {
		listed, err := listedTables(s.dir.path)
		inUse := 0
		for _, level := range s.db.Levels() {
			inUse += level.NumTables
		}
		switch {
		case errors.Is(err, fs.ErrNotExist):
			problem = errGone.Error()
		case errors.Is(err, codec.ErrCorrupt) || badSector(err):
			problem = "it cannot be read"
		case err != nil:
			return "", unavailable(err)
		case len(listed) < inUse:
			problem = fmt.Sprintf("it lists %d of the %d tables", len(listed), inUse)
		default:
			return "", nil
		}
		if err := check.Context(ctx); err != nil {
			return "", err
		}
		time.Sleep(pause)
	}
	return problem, nil
}

// logProblem describes what the commit log lacks, or returns "". The leader must call it
// while no checkpoint runs, because then every commit that Badger lacks is in the current
// log file.
func (s *Store) logProblem() (string, error) {
	entries, err := s.log.read()
	if errors.Is(err, codec.ErrCorrupt) {
		return "it cannot be read", nil
	} else if err != nil {
		return "", err
	}
	if _, missing := following(entries, s.checkpointed, s.leader.last); missing != 0 {
		return fmt.Sprintf("it lacks commit %d", missing), nil
	}
	return "", nil
}

// memProblem names the memtable log that should hold the given checkpoint but does not, if
// any. Badger removes a log only after its table is listed, so checking the tables last
// cannot miss a checkpoint that moves meanwhile.
func (s *Store) memProblem(checkpoint uint64) (name, problem string, err error) {
	numbers, err := numberedFiles(s.dir.path, memSuffix)
	if err != nil {
		return "", "", unavailable(err)
	}
	name = memName(readHighWater(s.dir.path).LastMem)
	for _, number := range numbers {
		name = memName(number)
		log, err := readMemLog(s.dir.path, number)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case errors.Is(err, codec.ErrCorrupt):
			return name, "it cannot be read", nil
		case err != nil:
			return "", "", err
		case slices.Contains(log.states, checkpoint):
			return "", "", nil
		}
	}
	tables := s.watch.relist()
	for _, t := range tables.byID {
		if t.newest >= checkpoint {
			return "", "", nil
		}
	}
	if checkpoint == 0 || len(tables.failed) > 0 {
		return "", "", nil
	}
	return name, fmt.Sprintf("it lacks the checkpoint of commit %d", checkpoint), nil
}
