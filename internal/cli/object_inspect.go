package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

type inspection struct {
	Key       string           `json:"key"`
	Head      headRecord       `json:"head"`
	Index     indexRecord      `json:"index"`
	Instances []instanceRecord `json:"instances"`

	s      *Session
	bucket *meta.Bucket
	limit  int
}

type headRecord struct {
	Object  string       `json:"object"`
	Exists  bool         `json:"exists"`
	Seq     uint64       `json:"olh_version"`
	Current string       `json:"current,omitempty"`
	Copy    bool         `json:"has_copy"`
	Marks   []markRecord `json:"marks"`
	Damage  string       `json:"damage,omitempty"`
}

type markRecord struct {
	Tag  string    `json:"tag"`
	Made time.Time `json:"made"`
}

type indexRecord struct {
	Object   string         `json:"object"`
	Seq      uint64         `json:"seq"`
	Counter  uint64         `json:"counter"`
	Current  string         `json:"current,omitempty"`
	Versions int64          `json:"versions"`
	Rows     []rowRecord    `json:"rows"`
	Journal  []effectRecord `json:"journal"`
	Damage   string         `json:"damage,omitempty"`
}

type rowRecord struct {
	State        string    `json:"state"`
	ID           string    `json:"id"` // of the version or the upload; "" for unused parts
	Counter      uint64    `json:"counter,omitempty"`
	DeleteMarker bool      `json:"delete_marker"`
	Size         int64     `json:"size"`
	Since        time.Time `json:"since"`
	Instance     string    `json:"instance,omitempty"`
}

type effectRecord struct {
	Seq     uint64   `json:"seq"`
	Tag     string   `json:"tag"`
	Removes []string `json:"removes,omitempty"`
}

type instanceRecord struct {
	Object  string `json:"object"`
	Exists  bool   `json:"exists"`
	Hidden  bool   `json:"hidden"`
	Size    int64  `json:"size"`
	Ongoing uint64 `json:"ongoing_version"`
	Signing uint64 `json:"signing_version"`
	signatureRecord
	Tails  []blobRecord `json:"tails,omitempty"`
	Damage string       `json:"damage,omitempty"`
}

// blobRecord is a run of tails, whose names count up from First.
type blobRecord struct {
	First  string `json:"first"`
	Chunks int    `json:"chunks"`
}

// InspectObjectOptions are the arguments and flags of `varve object inspect`.
type InspectObjectOptions struct {
	Path  string
	Limit int // the most rows to show of each kind
}

// InspectObject prints a key's head, index rows and instances as they are stored.
// It changes nothing, and shows damage instead of failing on it.
func InspectObject(ctx context.Context, s *Session, opts InspectObjectOptions) error {
	b, key, err := s.object(ctx, opts.Path)
	if err != nil {
		return err
	}
	in := &inspection{Key: key, Instances: []instanceRecord{}, s: s, bucket: b, limit: opts.Limit}
	in.Head.Marks, in.Index.Rows, in.Index.Journal = []markRecord{}, []rowRecord{}, []effectRecord{}
	if in.limit < 1 {
		return s.env.usagef("--limit must be at least 1")
	}
	if err := meta.CheckKey(key); err != nil {
		return err
	}
	if err := noteDamage(&in.Head.Damage, in.readHead(ctx)); err != nil {
		return err
	}
	if err := noteDamage(&in.Index.Damage, in.readIndex(ctx)); err != nil {
		return err
	}
	return in.print()
}

// noteDamage stores the description of a damage error in text, and returns nil.
// It returns any other error as it is.
func noteDamage(text *string, err error) error {
	if !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	*text = scrub.Detail(err)
	return nil
}

func (in *inspection) id(v *meta.Version) string {
	if v == nil {
		return ""
	}
	return in.bucket.VersionID(in.Key, v)
}

func (in *inspection) readHead(ctx context.Context) error {
	r := &in.Head
	r.Object, r.Exists = names.Head(in.bucket.ID, in.Key), true
	head, err := olh.Of(in.s.store, in.bucket.ID, in.Key).Read(ctx, 0)
	if err != nil {
		return err
	}
	r.Exists, r.Seq, r.Current, r.Copy = head.Exists(), head.Seq, in.id(head.Target.Latest), head.Copy != nil
	for _, mark := range head.Marks {
		r.Marks = append(r.Marks, markRecord{mark.Tag, mark.Made.Std()})
	}
	return nil
}

func (in *inspection) readIndex(ctx context.Context) error {
	r := &in.Index
	state, err := in.s.gw.Index.Read(ctx, in.bucket.ID, in.Key, meta.Ref{})
	if err != nil {
		return err
	}
	r.Object, r.Seq, r.Counter = names.Shard(in.bucket.ID, uint64(state.Shard)), state.Seq, state.Last.Counter
	r.Current, r.Versions = in.id(state.Target.Latest), state.Versions
	for _, effect := range state.Journal.Effects {
		record := effectRecord{Seq: effect.Seq, Tag: effect.Tag}
		for _, id := range effect.Remove {
			record.Removes = append(record.Removes, names.Instance(id))
		}
		r.Journal = append(r.Journal, record)
	}
	return errors.Join(
		inspectRows(ctx, in, shard.Uploads, func(u *meta.Upload) error {
			r.Rows = append(r.Rows, rowRecord{State: stateOpen, ID: u.ID, Since: u.Created.Std()})
			return nil
		}),
		inspectRows(ctx, in, shard.Versions, func(v *meta.Version) error { return in.addVersion(ctx, stateCommitted, v, v.Committed) }),
		inspectRows(ctx, in, shard.Discarded, func(g *shard.Garbage) error {
			if g.Version != nil {
				return in.addVersion(ctx, stateDeleted, g.Version, g.Deleted)
			}
			parts := rowRecord{State: stateDeleted, Since: g.Deleted.Std()}
			for _, blob := range g.Blobs {
				parts.Size += blob.Size
			}
			r.Rows = append(r.Rows, parts)
			return nil
		}))
}

func inspectRows[T any](ctx context.Context, in *inspection, table shard.Table[T], add func(*T) error) error {
	cursor, n := table.Of(ctx, in.s.gw.Index, in.bucket.ID, in.Key), 0
	for _, row := range cursor.All() {
		n++
		if n > in.limit {
			break
		}
		if err := add(row); err != nil {
			return err
		}
	}
	return cursor.Err()
}

func (in *inspection) addVersion(ctx context.Context, state string, v *meta.Version, since meta.Time) error {
	object := when(!v.Marker, names.Instance(v.Instance))
	in.Index.Rows = append(in.Index.Rows, rowRecord{state, in.id(v), v.Counter, v.Marker, v.Size, since.Std(), object})
	if v.Marker {
		return nil
	}
	inst, err := in.s.gw.Instances.Read(ctx, v.Instance)
	r := instanceRecord{Object: object, Exists: !errors.Is(err, rados.ErrNotFound)}
	if err == nil {
		r.Hidden, r.Size, r.Ongoing, r.signatureRecord = inst.Deleted, inst.Version.Size, inst.Ongoing, newSignatureRecord(inst)
		if inst.Signature != nil {
			r.Signing = inst.Signature.Version
		}
		for _, blob := range inst.Blobs() {
			r.Tails = append(r.Tails, blobRecord{names.Tail(blob.ID, 0), blob.Chunks()})
		}
	}
	err = noteDamage(&r.Damage, err)
	if err != nil && r.Exists {
		return err
	}
	in.Instances = append(in.Instances, r)
	return nil
}

func (in *inspection) print() error {
	head, x, number := &in.Head, &in.Index, func(n uint64) string { return strconv.FormatUint(n, 10) }
	err := in.s.out.Details(in,
		term.Field{Label: "Key", Value: in.Key},
		term.Field{Label: "Head", Value: head.Object + when(!head.Exists, " (absent)")},
		term.Field{Label: "Head damage", Value: head.Damage},
		term.Field{Label: "Head version", Value: when(head.Seq > 0, number(head.Seq))},
		term.Field{Label: "Head points at", Value: head.Current + when(head.Copy, " (with a copy)")},
		term.Field{Label: "Index", Value: cmp.Or(x.Object, "unreadable")},
		term.Field{Label: "Index damage", Value: x.Damage},
		term.Field{Label: "Index seq", Value: when(x.Object != "", number(x.Seq))},
		term.Field{Label: "Index points at", Value: x.Current},
		term.Field{Label: "Versions", Value: when(x.Object != "", fmt.Sprint(x.Versions)) +
			when(x.Versions > int64(in.limit), " (see more with --limit)")},
	)
	return cmp.Or(err,
		section(in.s, head.Marks, []string{"MARK", "MADE"}, func(m markRecord) []string { return []string{m.Tag, term.Time(m.Made)} }),
		section(in.s, x.Journal, []string{"JOURNAL SEQ", "MARK", "REMOVES"}, func(e effectRecord) []string {
			return []string{number(e.Seq), e.Tag, term.Count(int64(len(e.Removes)), "instance")}
		}),
		section(in.s, x.Rows, []string{"STATE", "SINCE", "COUNTER", "ID", "SIZE", "INSTANCE"}, func(r rowRecord) []string {
			return []string{
				r.State, term.Time(r.Since), cmp.Or(when(r.Counter > 0, number(r.Counter)), "-"), cmp.Or(r.ID, "(unused parts)"),
				term.Size(r.Size), cmp.Or(r.Instance, when(r.DeleteMarker, "(delete marker)"), "-"),
			}
		}),
		section(in.s, in.Instances, []string{"INSTANCE", "SIGNATURE", "ONGOING", "SIGNING", "BYTES"}, func(r instanceRecord) []string {
			return []string{r.Object, cmp.Or(r.Signature, "-"), number(r.Ongoing), number(r.Signing), r.location()}
		}))
}

func (r *instanceRecord) location() string {
	switch {
	case !r.Exists:
		return "missing"
	case r.Damage != "":
		return "damaged: " + r.Damage
	case r.Tails == nil:
		return "in the instance"
	}
	chunks := 0
	for _, blob := range r.Tails {
		chunks += blob.Chunks
	}
	return term.Count(int64(chunks), "tail") + " from " + r.Tails[0].First + when(r.Hidden, ", kept for running reads")
}

// section prints a table of records, unless there are none.
func section[T any](s *Session, records []T, header []string, cells func(T) []string) error {
	if len(records) == 0 {
		return nil
	}
	rows := make([][]string, len(records))
	for i, record := range records {
		rows[i] = cells(record)
	}
	return s.out.Section(header, rows)
}
