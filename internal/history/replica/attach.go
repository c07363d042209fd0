package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
)

// attach loads the source bucket, the checkpoint and the copy. It creates the last two if
// needed.
func (p *pass) attach(ctx context.Context) (err error) {
	p.source, err = p.Source.Namespace.ByID(ctx, p.Bucket)
	if err != nil {
		return err
	}
	p.checkpoint, err = load(ctx, p.Target.Store, p.checkpointRow())
	if err != nil {
		return err
	}
	if p.To == p.source.ID {
		return ErrSameStore
	}
	if p.To != 0 {
		p.target, err = p.Target.Namespace.ByID(ctx, p.To)
		if err != nil && !errors.Is(err, meta.ErrNoSuchBucket) {
			return err
		}
	}
	// If the copy was deleted, or promoted and renamed, a Replicator that starts afterwards
	// makes a new one. A Replicator that was already working on the old copy fails.
	switch {
	case p.target == nil && p.bound != 0:
		return ErrTargetGone
	case p.target == nil:
		err = p.start(ctx)
	case p.target.Replica && p.From != p.source.ID:
		return fmt.Errorf("%w: %s follows another store", ErrUnrelated, p.target.Name)
	case p.target.Replica:
	case p.bound != 0 || p.target.Name == p.Name || p.target.Name == p.source.Name:
		return fmt.Errorf("the copy has been promoted, and may have diverged: %w", gateway.ErrNotReplica)
	default:
		err = p.start(ctx)
	}
	if err == nil {
		p.bound = p.To
	}
	return err
}

// start makes an empty copy and its first checkpoint.
func (p *pass) start(ctx context.Context) error {
	if p.source.Replica {
		if _, phase, err := Origin(ctx, p.Source.Store, p.source); err != nil {
			return err
		} else if phase <= Copying {
			// The first copy writes no log records, so a replica of this source would never get
			// the versions that the source has yet to receive.
			return fmt.Errorf("%w: the source is a replica whose own first copy has not ended", meta.ErrBucketState)
		}
	}
	started := p.Source.Now()
	cursor, err := feed.Now(ctx, p.Source.Index, p.source.ID)
	if err != nil {
		return err
	}
	p.target, err = p.emptyCopy(ctx)
	if err != nil {
		return err
	}
	p.checkpoint = checkpoint{
		Revision: p.Revision, stored: p.stored,
		From: p.source.ID, To: p.target.ID, Name: p.target.Name, Started: started, Phase: Copying, Cursor: cursor.String(),
	}
	if p.member == nil {
		return p.save(ctx)
	}
	p.Name = p.source.Name
	if err := p.save(ctx); errors.Is(err, errOvertaken) {
		return cmp.Or(p.member.claim.dropStray(ctx, p.Target), err)
	} else if err != nil {
		return err
	}
	p.member.notify(Event{Kind: OfBucket, Action: Created, Name: p.Name})
	return nil
}

// emptyCopy returns the bucket that an interrupted start has left, or a new one.
func (p *pass) emptyCopy(ctx context.Context) (*meta.Bucket, error) {
	if p.member != nil {
		b, err := p.member.emptyCopy(ctx, p.source)
		if errors.Is(err, ErrUnrelated) {
			err = p.unlessOvertaken(ctx, err)
		}
		return b, err
	}
	all, err := p.Target.Buckets(ctx)
	if badrow.Ignore(err) != nil { // it is safe to go on, because a damaged record's name cannot be taken
		return nil, err
	}
	var conflicting *meta.Bucket
	for _, b := range all {
		if b.ID == p.source.ID {
			return nil, ErrSameStore
		}
		if b.Replica && b.Salt == p.source.Salt {
			if info, err := p.Target.Info(ctx, b); err != nil || info.Rows == 0 {
				return b, err
			}
			conflicting = b
		} else if b.Name == p.source.Name {
			conflicting = b
		}
	}
	if conflicting == nil {
		b, err := p.Target.CreateReplica(ctx, p.source)
		if errors.Is(err, meta.ErrBucketExists) {
			err = errOvertaken
		}
		return b, err
	}
	return nil, p.unlessOvertaken(ctx, fmt.Errorf("%w: %s", ErrUnrelated, conflicting.Name))
}

// unlessOvertaken returns conflict, unless another replication may have just made the bucket
// that is in the way.
func (p *pass) unlessOvertaken(ctx context.Context, conflict error) error {
	if now, err := load(ctx, p.Target.Store, p.checkpointRow()); err != nil {
		return err
	} else if now.Revision != p.Revision {
		return errOvertaken
	}
	return conflict
}

// mirrored returns the source with the settings that its copy should have. Documents that the
// source has lost stay in the copy, which may have the last of them.
func mirrored(source, target *meta.Bucket) *meta.Bucket {
	if !source.Index.DocumentsLost {
		return source
	}
	b := *source
	b.Policy, b.CORS, b.Lifecycle, b.Tags = target.Policy, target.CORS, target.Lifecycle, target.Tags
	return &b
}

func sameSettings(source, target *meta.Bucket) bool {
	return source.Versioning == target.Versioning && bytes.Equal(codec.Encode(&mirrored(source, target).Settings), codec.Encode(&target.Settings))
}

func (p *pass) mirrorSettings(ctx context.Context) error {
	if sameSettings(p.source, p.target) {
		return nil
	}
	return p.Target.Mirror(ctx, p.target, mirrored(p.source, p.target))
}

// mirror gives the copy its source's settings, and its new name after a rename.
func (p *pass) mirror(ctx context.Context) error {
	if p.member != nil {
		return p.member.mirror(ctx, p)
	}
	source, target := p.source, p.target
	if err := p.mirrorSettings(ctx); err != nil {
		return err
	}
	if source.Name == p.Name {
		return nil
	}
	if source.Name != target.Name {
		err := p.Target.RenameBucket(ctx, target, source.Name)
		switch {
		case errors.Is(err, meta.ErrBucketExists):
			p.Target.Log.Warn().Str("bucket", target.Name).Str("source", source.Name).
				Msg("the source was renamed, but the copy keeps its name: the new one is taken")
		case err != nil:
			return err
		default:
			p.target, err = p.Target.Namespace.ByID(ctx, target.ID)
			if err != nil {
				return err
			}
		}
	}
	p.Name = source.Name
	return p.save(ctx)
}
