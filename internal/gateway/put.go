package gateway

import (
	"context"
	"crypto/sha256"
	"reflect"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
)

// KeyState is a key as a commit finds it.
type KeyState struct {
	Latest *meta.Version // the latest version or marker, or nil
	// Target is the version that the request addresses, which is Latest if it
	// names none; nil if absent.
	Target   *meta.Version
	Versions int64  // markers too
	Counter  uint64 // of the key's last change; zero if it has no version

	Versioning meta.Versioning // the bucket's, which no cache has delayed
}

// Request is what all changes of a key have in common.
type Request struct {
	Who string // the user, for the history
	// Token makes retries happen once: a change with the token of one committed
	// on this key in the last ten minutes gets that one's answer. It must cover
	// the user, the operation and its parameters; the gateway adds the body's
	// MD5. "" for none.
	Token string
	// Copied says that the body is another object's. That may differ by the time of
	// a retry, so its MD5 is left out. Source is kept for the answer.
	Copied bool
	Source string
	// Check, if set, decides at the commit whether the change may happen. This is how
	// conditional writes work. It may run more than once, and must not block.
	Check func(KeyState) error
	// MayBypass, if set, limits BypassGovernance to some versions. It runs like Check.
	MayBypass func(*meta.Version) bool
}

func (r *Request) bypasses(asked bool, v *meta.Version) bool {
	return asked && (r.MayBypass == nil || r.MayBypass(v))
}

// PutInput is a new version.
type PutInput struct {
	Request
	Body     Body
	Headers  []meta.Field // content-type, x-amz-meta-*, ...: lower-case names
	Attrs    meta.Attrs   // the bucket's default retention is added here
	Modified time.Time    // zero: now
}

// Entry is a version with its names.
type Entry struct {
	Key       string
	VersionID string // "null" in an unversioned bucket; empty in List, which does not need it
	IsLatest  bool
	meta.Version
}

// Outcome is the answer to a change.
type Outcome struct {
	// Entry is the version added, removed or updated. Its VersionID is "" if a
	// delete found nothing to do. The answer to a retry has the id, Marker,
	// Size, ETag, Checksum and Modified only.
	Entry
	Versioning meta.Versioning // as the commit found it
	Source     string          // the first attempt's Request.Source
}

func outcome(b *meta.Bucket, key string, v *meta.Version, versioning meta.Versioning) Outcome {
	if v == nil {
		return Outcome{Entry: Entry{Key: key}, Versioning: versioning}
	}
	return Outcome{Entry: Entry{Key: key, VersionID: b.VersionID(key, v), Version: *v}, Versioning: versioning}
}

func (r *Request) token(bodyMD5 []byte) []byte {
	if r.Token == "" {
		return nil
	} else if r.Copied {
		bodyMD5 = nil
	}
	return new(sha256.Sum256(append([]byte(r.Token), bodyMD5...)))[:16]
}

func repeated(b *meta.Bucket, key string, receipt *shard.Receipt) Outcome {
	out := outcome(b, key, &receipt.Version, receipt.Versioning)
	out.Source = receipt.Source
	return out
}

// Answered returns what an earlier attempt of req got, or nil. It is for a
// request without a body of its own that has failed before it reached a commit.
func (g *Gateway) Answered(ctx context.Context, b *meta.Bucket, key string, req Request) (*Outcome, error) {
	receipt, err := g.Index.Receipt(ctx, b.ID, key, req.token(nil))
	if err != nil || receipt == nil {
		return nil, g.explain(ctx, b.ID, err)
	}
	return new(repeated(b, key, receipt)), nil
}

// requested returns the change that a client asked for. It answers a retry
// from the first attempt's receipt, and otherwise runs the request's check and
// then act, which returns the version that it added, removed or updated.
func requested(b *meta.Bucket, d *draft, req Request, ref meta.Ref, out *Outcome, act func(k openKey, target *meta.Version) (*meta.Version, error)) *change {
	token := req.token(d.md5)
	return &change{draft: d, bucket: b, ref: ref, decide: func(k openKey) error {
		if token != nil {
			if receipt := k.Receipt(token); receipt != nil {
				*out = repeated(b, d.owner.Key, receipt)
				return nil
			}
		}
		state := KeyState{Latest: k.Latest(), Target: k.Find(ref), Versions: k.Versions(), Versioning: k.Rules().Versioning}
		if state.Versions > 0 {
			state.Counter = k.Counter()
		}
		if req.Check != nil {
			if err := req.Check(state); err != nil {
				return err
			}
		}
		v, err := act(k, state.Target)
		if err != nil {
			return err
		}
		if v != nil && token != nil {
			k.Remember(token, v, req.Source)
		}
		*out, d.used = outcome(b, d.owner.Key, v, k.Rules().Versioning), true
		out.Source = req.Source
		out.IsLatest = v != nil && k.Latest() != nil && k.Latest().Counter == v.Counter
		return nil
	}}
}

// add makes v the key's latest version, as the null version unless versioning is enabled.
// Shared, if set, is the version whose tails it uses.
func add(k openKey, v meta.Version, shared *meta.Version, who string) (*meta.Version, error) {
	v.Null = k.Rules().Versioning != meta.Enabled
	if v.Null {
		if old := k.Find(meta.Ref{Null: true}); old != nil && old.Attrs.Locked(k.Now(), false) {
			return nil, meta.ErrLocked
		}
	}
	if shared != nil && !shared.Tails.IsZero() {
		k.Share(shared)
	}
	return k.Add(v, who), nil
}

// answer runs a requested change and returns its outcome.
func (g *Gateway) answer(ctx context.Context, c *change, out *Outcome) (*Outcome, error) {
	if err := g.apply(ctx, c); err != nil {
		return nil, err
	}
	return out, nil
}

// Put adds a version.
func (g *Gateway) Put(ctx context.Context, b *meta.Bucket, key string, in PutInput) (*Outcome, error) {
	d, err := g.ingest(ctx, b, key, nil, in.Body, false)
	if err != nil {
		return nil, err
	}
	inst := d.instance(g.mtime(in.Modified), in.Headers, g.retained(b, in.Attrs))
	d.sign()
	var out Outcome
	return g.answer(ctx, requested(b, d, in.Request, meta.Ref{}, &out, func(k openKey, _ *meta.Version) (*meta.Version, error) {
		return add(k, inst.Version, nil, in.Who)
	}), &out)
}

func (g *Gateway) mtime(asked time.Time) meta.Time {
	if asked.IsZero() {
		return g.Now()
	}
	return meta.TimeOf(asked)
}

// retained adds the bucket's default retention to attrs that have none.
func (g *Gateway) retained(b *meta.Bucket, attrs meta.Attrs) meta.Attrs {
	if lock := b.Lock; lock.Mode != "" && attrs.Retention.Mode == "" {
		until := g.Runtime.Now().UTC().AddDate(lock.Years, 0, lock.Days).Truncate(time.Millisecond) // S3 shows no more
		attrs.Retention = meta.Retention{Mode: lock.Mode, Until: meta.TimeOf(until)}
	}
	return attrs
}

// Revive adds a version with the bytes, headers, ACL and tags of an older one
// of the same key. They share their tails, so its cost does not grow with size.
func (g *Gateway) Revive(ctx context.Context, b *meta.Bucket, key, versionID string, req Request) (*Outcome, error) {
	old, err := g.Get(ctx, b, key, versionID)
	if err != nil {
		return nil, err
	}
	d, err := g.newDraft(ctx, b, key)
	if err != nil {
		return nil, err
	}
	d.inst = new(*old.inst)
	d.inst.Owner = d.owner
	d.inst.Version = meta.Version{
		Instance: d.reservation.ID, Tails: old.Tails, Size: old.Size, ETag: old.ETag, Checksum: old.Checksum, Parts: old.Parts,
		Created: d.created, Modified: d.created, Presigned: old.inst.Signed(),
		Attrs: g.retained(b, meta.Attrs{ACL: old.Attrs.ACL, Tags: old.Attrs.Tags}),
	}
	d.inst.Ongoing = max(d.inst.Ongoing, 1)
	if !d.inst.Signed() {
		d.sign()
	}
	var out Outcome
	return g.answer(ctx, requested(b, d, req, old.Ref(), &out, func(k openKey, source *meta.Version) (*meta.Version, error) {
		if source == nil || source.Instance != old.Instance {
			return nil, meta.ErrNoSuchVersion
		}
		v := d.inst.Version
		v.Attrs.ACL, v.Attrs.Tags = source.Attrs.ACL, source.Attrs.Tags
		added, err := add(k, v, source, req.Who)
		if err == nil && !reflect.DeepEqual(v.Attrs, d.inst.Version.Attrs) {
			k.Amend(added)
		}
		return added, err
	}), &out)
}
