package embedded

import (
	"errors"
	"os"
	"strconv"
	"syscall"
	"testing"

	"example.com/varve/rados"
)

// hookedVolume asks before each change whether to fail it.
type hookedVolume struct {
	volume
	before func() error
}

func (v hookedVolume) after(do func() error) error {
	if err := v.before(); err != nil {
		return err
	}
	return do()
}

func (v hookedVolume) write(file fileID, offset int, data []byte) error {
	return v.after(func() error { return v.volume.write(file, offset, data) })
}

func (v hookedVolume) sync(files ...fileID) error {
	return v.after(func() error { return v.volume.sync(files...) })
}

func (v hookedVolume) remove(file fileID) error {
	return v.after(func() error { return v.volume.remove(file) })
}

// hook calls before ahead of each change to the value files and each sync of the log.
func (p *crashDisk) hook(before func() error) {
	v, sync := hookedVolume{p, before}, p.store.log.sync
	p.store.values.volume = v
	p.store.log.sync = func(f *os.File) error { return v.after(func() error { return sync(f) }) }
}

// history is, for each writer, the last write that was acknowledged and the last that may count.
type history struct{ sure, possible [lastWriter + 1]int }

// play overwrites every kind of value, and has the survivors checkpointed and moved. It goes on after errors.
func (h *history) play(t *testing.T, s *Store) {
	t.Helper()
	for n, writers := range [][]int{{0, 1, 3, 4}, {3, 4}, {1}} {
		for _, writer := range writers {
			before := h.possible[writer]
			h.possible[writer] = n + 1
			if err := s.Write(t.Context(), strconv.Itoa(writer), step(writer, n+1)); err == nil {
				h.sure[writer] = n + 1
			} else if !errors.Is(err, rados.ErrUnknown) {
				h.possible[writer] = before
			}
		}
		if n == 1 {
			_ = s.Compact(t.Context()) // whether it fails or not, it must change nothing
		}
	}
}

func (h *history) check(t *testing.T, call int, dir string) {
	t.Helper()
	s := open(t, dir)
	must(t, s.Compact(t.Context()))
	for writer := range h.sure {
		if n, err := lastStep(s, writer); err != nil || n != h.sure[writer] && n != h.possible[writer] {
			t.Errorf("call %d: writer %d is at %d (%v), after %+v", call, writer, n, err, *h)
		}
	}
	must(t, s.Close())
}

func TestPowerCutAtEachCall(t *testing.T) {
	var (
		now  history
		then []history
		cuts []string
	)
	p := newCrashDisk(t)
	p.hook(func() error {
		then, cuts = append(then, now), append(cuts, p.cut(t))
		return nil
	})
	now.play(t, p.store)
	must(t, p.store.Close())
	for call, dir := range cuts {
		then[call].check(t, call, dir)
	}
}

func TestEachCallFailsInTurn(t *testing.T) {
	for failing := 1; ; failing++ {
		h, p, calls := new(history), newCrashDisk(t), 0
		p.hook(func() error {
			calls++
			if calls == failing {
				return syscall.EIO
			}
			return nil
		})
		h.play(t, p.store)
		h.check(t, failing, p.cut(t))
		_ = p.store.Close() // it reports a failure that lasts
		h.check(t, failing, p.store.dir.path)
		if calls < failing {
			return
		}
	}
}
