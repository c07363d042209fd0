package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/shard"
)

// Selection chooses a version of a key. Its zero value chooses the current one.
type Selection struct {
	VersionID string
	At        *string // the time at which the version was current
}

// view returns b as it was at the time that --at gives, for reading the keys with a prefix.
func (s *Session) view(ctx context.Context, b *meta.Bucket, prefix, timeArg string) (history.View, error) {
	view, err := s.viewAt(ctx, b, timeArg)
	if err != nil || !isExact(timeArg, view.At) {
		return view, err
	}
	view.At, _, err = view.Align(shard.Versions.Open(ctx, s.gw.Index, b.ID, prefix, 0))
	return view, about(b.Name, err)
}

// isExact reports whether a time was written with a fraction of a second, as the commands print it.
func isExact(timeArg string, at meta.Time) bool { return !isAge(timeArg) && at.Std().Nanosecond() != 0 }

// viewAt checks the time that --at gives. It warns if the log does not reach back that far,
// since the view may then lack versions.
func (s *Session) viewAt(ctx context.Context, b *meta.Bucket, timeArg string) (history.View, error) {
	at, err := s.env.pastTime("at", timeArg)
	if err != nil {
		return history.View{}, err
	}
	view := history.View{Gateway: s.gw, Bucket: b, At: at}
	if at < b.Created {
		// The bucket was empty then, so a restore would hide every object.
		return view, &cmdline.UsageError{
			Problem: fmt.Sprintf("--at %s is before the bucket was created, at %s", term.Name(timeArg), term.Time(b.Created.Std())),
			Advice:  s.env.cite("history", b.Name) + " shows the times of its changes",
		}
	}
	start, reason, err := s.logStart(ctx, b)
	if err == nil && start != 0 && at < start {
		s.log.Warn().Str("log_starts", term.Time(start.Std())).
			Msg("that time is " + reason + ": if a version of that time has been permanently deleted, an older one or none may take its place")
	}
	return view, err
}

// logStart returns the time from which b's log has every change, or zero if it has them all,
// and says where earlier times lie.
func (s *Session) logStart(ctx context.Context, b *meta.Bucket) (start meta.Time, earlier string, err error) {
	copied, _, err := replica.Origin(ctx, s.store, b)
	if errors.Is(err, codec.ErrCorrupt) {
		s.log.Warn().Err(err).Msg("if this bucket is a copy, its log may not reach back to that time")
	} else if err != nil {
		return 0, "", err
	}
	horizon, err := history.View{Gateway: s.gw, Bucket: b}.Horizon(ctx)
	if copied > horizon {
		return copied, "before this copy of the bucket was begun, or compared with its source", err
	}
	if b.Index.LogLost != 0 && horizon.Sub(b.Index.LogLost) < time.Minute { // a rebuild notes its time just before it begins
		return horizon, "before a gap in the log, which was lost with a part of the index", err
	}
	return horizon, "beyond the log's retention", err
}

// warnOfGap says so if the log has lost changes that were made since then, and would still have them.
func (s *Session) warnOfGap(b *meta.Bucket, since meta.Time) {
	if lost := b.Index.LogLost; lost > since && s.gw.Now().Sub(lost) < b.Retention() {
		s.log.Warn().Str("until", term.Time(lost.Std())).Msg("the log has a gap: some changes were lost with a part of the index")
	}
}

// open opens the version that --version-id or --at chooses, or the current one.
func (s *Session) open(ctx context.Context, b *meta.Bucket, name string, which Selection, open history.Opener) (*gateway.Object, error) {
	if which.At == nil {
		return open(ctx, b, name, which.VersionID)
	}
	view, err := s.viewAt(ctx, b, *which.At)
	if err != nil {
		return nil, err
	}
	if err := meta.CheckKey(name); err != nil {
		return nil, err
	}
	aligned, next, err := view.Align(shard.Versions.Of(ctx, s.gw.Index, b.ID, name))
	switch {
	case err != nil:
		return nil, err
	case isExact(*which.At, view.At):
		view.At = aligned
	case !isAge(*which.At) && next != 0 && next.Sub(view.At) < time.Second: // S3's listings drop the fraction.
		s.log.Warn().Msgf("the key changed later within that second; for the result of that, use --at %s", term.Time(next.Std()))
	}
	key, err := view.Lookup(ctx, name)
	if err != nil {
		return nil, err
	}
	return view.Open(ctx, key, open)
}

// fetch opens an object that a listing has named.
type fetch func(context.Context) (*gateway.Object, error)

// eachObject visits the objects with a prefix that are current, or that were at
// the time that --at gives.
func (s *Session) eachObject(ctx context.Context, b *meta.Bucket, prefix string, at *string, visit func(key string, size int64, open fetch) error) error {
	if at == nil {
		return eachPage(ctx, s.gw.List, b, gateway.ListInput{Prefix: prefix}, func(page *gateway.Listing[gateway.Entry]) (err error) {
			for i := 0; i < len(page.Entries) && err == nil; i++ {
				key := page.Entries[i].Key
				err = visit(key, page.Entries[i].Size, func(ctx context.Context) (*gateway.Object, error) { return s.gw.Get(ctx, b, key, "") })
			}
			return err
		})
	}
	view, err := s.view(ctx, b, prefix, *at)
	if err != nil {
		return err
	}
	return view.List(ctx, prefix, func(key *history.Key) error {
		if !key.Then.Exists() {
			return nil
		}
		return visit(key.Name, key.Then.Size, func(ctx context.Context) (*gateway.Object, error) { return view.Open(ctx, key, s.gw.Get) })
	})
}

type pastRecord struct {
	objectRecord
	PermanentlyDeleted bool `json:"permanently_deleted"`
}

// listAt is object list with --at.
func listAt(ctx context.Context, s *Session, opts ListObjectsOptions) error {
	b, prefix, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	view, err := s.view(ctx, b, prefix, *opts.At)
	if err != nil {
		return err
	}
	table := s.out.Table("LAST MODIFIED", "SIZE", "VERSION ID", "KEY")
	delimiter, folder := opts.Delimiter, ""
	err = view.List(ctx, prefix, func(key *history.Key) error {
		if !key.Then.Exists() || folder != "" && strings.HasPrefix(key.Name, folder) {
			return nil
		}
		if first, _, ok := strings.Cut(key.Name[len(prefix):], delimiter); ok && delimiter != "" {
			folder = prefix + first + delimiter
			return table.Row(prefixRecord{folder}, "-", "-", "-", folder)
		}
		r := pastRecord{recordOfVersion(b, key.Name, key.Then), key.Lost}
		r.IsLatest = !key.Lost && key.Head.Counter == key.Then.Counter
		id := cmp.Or(when(key.Lost, "(permanently deleted)"), r.VersionID)
		return table.Row(r, term.Time(r.LastModified), term.Size(r.Size), id, r.Key)
	})
	return cmp.Or(about(b.Name, err), table.Flush())
}

func recordOfVersion(b *meta.Bucket, key string, v *meta.Version) objectRecord {
	return newObjectRecord(&gateway.Entry{Key: key, VersionID: b.VersionID(key, v), Version: *v})
}
