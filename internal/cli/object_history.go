package cli

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history"
	"example.com/varve/internal/history/feed"
)

// ShowHistory prints the changes that the log has of a key, newest first. For a bucket, or
// a folder that is no key, it prints the bursts of changes in it.
func ShowHistory(ctx context.Context, s *Session, path string) error {
	b, key, err := s.prefix(ctx, path)
	if err != nil {
		return err
	}
	folder := BurstOptions{Path: path, Gap: DefaultBurstGap, Limit: DefaultBurstLimit}
	if key == "" {
		return ShowBursts(ctx, s, folder)
	}
	inFolder := s.env.cite("history", b.Name+"/"+asFolder(key)) + " shows the changes in the folder of that name"
	table := s.out.Table("COUNTER", "LSN", "TIME", "WHO", "VERSION ID", "CHANGE")
	var oldest *feed.Change
	err = history.History(ctx, s.gw.Index, b.ID, key, func(c feed.Change) error {
		oldest = &c
		r := newChangeRecord(b, &c)
		return table.Row(r, strconv.FormatUint(r.Counter, 10), r.LSN, term.Time(r.Time), cmp.Or(r.Who, "-"), r.VersionID, r.describe())
	})
	flushErr := table.Flush()
	if err := cmp.Or(err, flushErr); err != nil {
		return aboutObject(b, key, err)
	}
	if oldest == nil {
		switch state, err := s.gw.Index.Read(ctx, b.ID, key, meta.Ref{}); {
		case err != nil:
			return aboutObject(b, key, err)
		case state.Versions == 0 && key == asFolder(key):
			return ShowBursts(ctx, s, folder)
		case state.Versions == 0:
			return aboutObject(b, key, advised{meta.ErrNoSuchKey, "the log has no change of it either; " + inFolder})
		}
	}
	if key == asFolder(key) {
		s.log.Info().Msg("this is the history of one key; " + inFolder)
	}
	if oldest == nil || oldest.Had > 0 {
		s.log.Warn().Str("retention", FormatDuration(b.Retention())).Msg("the key has earlier changes, which the log does not reach")
		s.warnOfGap(b, 0)
	}
	return nil
}

func (r *changeRecord) describe() string {
	replacing := when(r.Replaced, ", replacing the null version")
	switch r.Action {
	case "put":
		return "put " + term.Size(r.Size) + replacing
	case "marker":
		return "delete marker" + replacing
	case "remove":
		return "remove the " + cmp.Or(when(r.DeleteMarker, "delete marker"), "version") + " for good"
	}
	return "update " + cmp.Or(strings.Join(r.Changed, ", "), "(no difference)")
}
