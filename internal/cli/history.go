package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history"
)

// The defaults of `varve history`. A client that works through a folder pauses for less than
// the gap, and a person between two commands for longer.
const (
	DefaultBurstGap   = "5s"
	DefaultBurstLimit = 20
)

// BurstOptions are the arguments and flags of `varve history`.
type BurstOptions struct {
	Path       string
	Since      *string
	Gap        string
	MinChanges int64
	Limit      int
}

type burstRecord struct {
	Bucket       string    `json:"bucket"`
	Prefix       string    `json:"prefix"`
	Action       string    `json:"action"`
	Who          string    `json:"who"`
	Changes      int64     `json:"changes"`
	Irreversible int64     `json:"irreversible"`
	First        time.Time `json:"first"`
	Last         time.Time `json:"last"`
	Partial      bool      `json:"partial"`
	UndoAt       time.Time `json:"undo_at,omitzero"`
	Undo         string    `json:"undo,omitempty"`
	AlsoUndoes   int64     `json:"also_undoes"`
}

// burstWords has the verb and the noun for the changes of each action.
var burstWords = map[string]struct{ verb, noun string }{
	"put": {"wrote", "version"}, "marker": {"deleted", "object"}, "remove": {"removed", "version"}, "update": {"updated", "version"},
}

// ShowBursts prints the newest bursts of changes under a prefix, each with the restore that undoes it.
func ShowBursts(ctx context.Context, s *Session, opts BurstOptions) error {
	b, prefix, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	query, err := s.burstQuery(prefix, opts)
	if err != nil {
		return err
	}
	all, err := history.Bursts(ctx, s.gw.Index, b.ID, query)
	if err != nil {
		return about(b.Name, err)
	}
	start, _, err := s.logStart(ctx, b)
	if err != nil {
		return about(b.Name, err)
	}
	s.warnOfGap(b, query.Since)
	start = max(start, query.Since)
	large := slices.DeleteFunc(slices.Clone(all), func(burst *history.Burst) bool { return burst.Changes < opts.MinChanges })
	for _, burst := range large[:min(len(large), opts.Limit)] {
		r := s.newBurstRecord(b, burst, all)
		r.Partial = start > b.Created && burst.First.Sub(start) < query.Gap
		if err := s.out.Lines(r, r.lines(burst.Before())...); err != nil {
			return err
		}
	}
	switch {
	case len(large) == 0:
		s.log.Info().Msgf("the log has no burst of changes in %s since %s", objectPath(b, prefix), term.Time(max(start, b.Created).Std()))
	case len(large) > opts.Limit:
		s.log.Info().Msgf("%s left out; raise --limit or --min-changes", term.Count(int64(len(large)-opts.Limit), "older burst"))
	}
	if err := history.Restorable(b); err != nil && len(large) > 0 {
		s.log.Warn().Msgf("no restore is shown: %v", err)
	}
	return nil
}

func (s *Session) burstQuery(prefix string, opts BurstOptions) (query history.BurstQuery, err error) {
	query.Prefix = prefix
	if opts.Limit < 1 {
		return query, s.env.usagef("--limit must be at least 1")
	}
	if opts.MinChanges < 0 {
		return query, s.env.usagef("--min-changes cannot be negative")
	}
	query.Gap, err = s.env.duration("gap", opts.Gap, time.Millisecond)
	if err == nil && opts.Since != nil {
		query.Since, err = s.env.pastTime("since", *opts.Since)
	}
	return query, err
}

func (s *Session) newBurstRecord(b *meta.Bucket, burst *history.Burst, all []*history.Burst) burstRecord {
	r := burstRecord{
		Bucket: b.Name, Prefix: burst.Prefix, Action: actionOf(burst.Kind, burst.Markers), Who: burst.Who,
		Changes: burst.Changes, Irreversible: burst.Final, First: burst.First.Std(), Last: burst.Last.Std(),
	}
	if burst.Final == burst.Changes || history.Restorable(b) != nil {
		return r
	}
	r.UndoAt = max(burst.Before(), b.Created).Std() // The bucket's maker may have had a clock that was ahead.
	r.Undo = s.restoreLine(b, burst.Prefix, r.UndoAt)
	for _, other := range all {
		if burst.Undoes(other) {
			r.AlsoUndoes++
		}
	}
	return r
}

// lines describes the burst. The only time that it shows is the one before the first change, so
// that whichever time is pasted into a restore undoes the whole burst.
func (r *burstRecord) lines(before meta.Time) []string {
	words := burstWords[r.Action]
	took := r.Last.Sub(r.First).Truncate(100*time.Millisecond) + 100*time.Millisecond
	text := fmt.Sprintf("After %s, within %s: %s %s %s in %s", term.Time(before.Std()), FormatDuration(took),
		cmp.Or(r.Who, "somebody"), words.verb, term.Count(r.Changes, words.noun), term.Name(r.Bucket+"/"+r.Prefix))
	text += when(r.Partial, "; it may have begun earlier")
	text += when(r.Irreversible > 0, "; "+term.Count(r.Irreversible, "change")+" cannot be undone")
	text += when(r.AlsoUndoes > 0, "; the restore may also undo "+term.Count(r.AlsoUndoes, "other burst"))
	if r.Undo == "" {
		return []string{text}
	}
	return []string{text, "  " + r.Undo}
}
