package cli

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/maintenance/upgrade"
	"example.com/varve/internal/maintenance/walk"
)

// upgradeWidth is how many heads are written at once, so that their commits share writes.
const upgradeWidth = 32

type upgradeRecord struct {
	Format   int   `json:"format"`
	Upgraded bool  `json:"upgraded"` // false if the store had that format already
	Buckets  int64 `json:"buckets"`
	Heads    int64 `json:"heads"`
}

// Upgrade takes the store to the newest format, or finishes an upgrade that was cut off.
func Upgrade(ctx context.Context, s *Session, yes bool) error {
	plan, err := upgrade.Prepare(ctx, s.gw)
	if err != nil {
		return s.explainUpgrade(err)
	}
	record := upgradeRecord{Format: meta.Format}
	if plan.Done() {
		return s.out.Result(record, "The store has format %d already", meta.Format)
	}
	if plan.Number < meta.Format {
		// Other commands go ahead in a script, but this one cannot be undone.
		if !yes && !term.IsTerminal(s.env.Stdin) {
			return fmt.Errorf("nothing was changed: older releases cannot use a store of format %d, and there is no way back; pass --yes to go ahead", meta.Format)
		}
		err := s.confirm(ctx, yes, "Upgrade the store from format %d to %d? Older releases of Varve will not open it, and their running gateways will fail every request.",
			plan.Number, meta.Format)
		if err != nil {
			return err
		}
	}
	bar := s.progress("Upgrading", term.Items, plan.Versions)
	report, err := upgrade.Run(ctx, s.gw, upgrade.Options{
		Scope: walk.Scope{Width: upgradeWidth}, Progress: bar.Add,
		Finished: func(b *meta.Bucket) {
			_ = bar.Above(func() error { // it returns this function's error
				s.log.Info().Msgf("upgraded the bucket %s", b.Name)
				return nil
			})
		},
	})
	bar.Clear()
	if err != nil {
		return s.explainUpgrade(err)
	}
	record.Upgraded, record.Buckets, record.Heads = true, report.Buckets, report.Heads
	return s.out.Result(record, "The store has format %d: upgraded %s, and rewrote %s", meta.Format, term.Count(report.Buckets, "bucket"), term.Count(report.Heads, "head"))
}

func (s *Session) explainUpgrade(err error) error {
	again := fmt.Sprintf("the store stays usable, and %s goes on from here", s.env.cite("upgrade"))
	if errors.Is(err, codec.ErrCorrupt) {
		return advised{err, s.env.cite("fsck") + " shows the damage. Once that is dealt with, " + again}
	}
	return advised{err, again}
}
