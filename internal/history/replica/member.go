package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// errTurnOver says that a bucket of a backup has more work than fits into its turn.
var errTurnOver = errors.New("the bucket's turn is over")

// member is what makes a Replicator part of a backup.
type member struct {
	*round
	claim    *bucketClaim
	turnEnds time.Duration // an uptime, or zero for never
	misnamed error         // why the copy does not have its source's name
}

func (m *member) checkTurn() error {
	if m.turnEnds != 0 && m.Target.Runtime.Uptime() >= m.turnEnds {
		return errTurnOver
	}
	return nil
}

// emptyCopy returns a new copy, or the one that an interrupted start has left. It has its spare
// name until its checkpoint is written, so that it can be told from other buckets at any point.
func (m *member) emptyCopy(ctx context.Context, source *meta.Bucket) (*meta.Bucket, error) {
	if err := checkUnpromoted(ctx, m.Target.Store); err != nil {
		return nil, err
	}
	m.nameChanges.Enter()
	err := m.vacate(ctx, source)
	m.nameChanges.Leave()
	if err != nil {
		return nil, err
	}
	b, err := m.claim.spare(ctx, m.Target)
	if b != nil {
		// With versions, it is a copy that has lost its checkpoint, or has just got one.
		if info, err := m.Target.Info(ctx, b); err != nil || info.Rows == 0 {
			return b, err
		}
		return nil, fmt.Errorf("%w: %s", ErrUnrelated, b.Name)
	} else if err != nil {
		return nil, err
	}
	like := *source
	like.Name = m.claim.spareName()
	b, err = m.Target.CreateReplica(ctx, &like)
	if errors.Is(err, meta.ErrBucketExists) {
		err = errOvertaken
	}
	return b, err
}

// mirror gives the copy its source's settings and name. If the name belongs to a stranger, the
// copy keeps the one it has, and goes on following.
func (m *member) mirror(ctx context.Context, p *pass) (err error) {
	m.misnamed = nil
	renamed := p.target.Name != p.source.Name || p.Name != p.source.Name
	if !renamed && sameSettings(p.source, p.target) {
		return nil
	}
	m.nameChanges.Enter()
	defer m.nameChanges.Leave()
	target, err := m.Target.Namespace.ByID(ctx, p.target.ID) // another member may have moved it
	if err != nil {
		return err
	}
	p.target = target
	if err := p.mirrorSettings(ctx); err != nil {
		return err
	}
	if p.source.Name != target.Name {
		err := m.vacate(ctx, p.source)
		if errors.Is(err, ErrUnrelated) {
			m.misnamed = fmt.Errorf("%w; the copy is still called %s", err, target.Name)
			return nil
		} else if err != nil {
			return err
		}
		p.target, err = m.Target.RenameReplica(ctx, target, p.source.Name)
		if err != nil {
			return err
		}
	}
	if p.Name == p.source.Name {
		return nil
	}
	was := p.Name
	p.Name = p.source.Name
	if err := p.save(ctx); err != nil {
		return err
	}
	m.notify(Event{Kind: OfBucket, Action: Renamed, Name: p.Name, Was: was})
	return nil
}

// vacate frees the name of source in the target, if the copy of another bucket has it and that
// bucket has given it up. Such a copy gets its own new name when its turn comes.
func (m *member) vacate(ctx context.Context, source *meta.Bucket) error {
	holder, err := m.Target.FreshBucket(ctx, source.Name)
	if errors.Is(err, meta.ErrNoSuchBucket) {
		return nil
	} else if err != nil {
		return err
	}
	unrelated := fmt.Errorf("%w: %s", ErrUnrelated, holder.Name)
	progress, err := checkpointOf(ctx, m.Target.Store, holder)
	if err != nil {
		return err
	}
	other := m.claimOf(progress.From)
	switch {
	case other == nil || !holder.Replica:
		return unrelated
	case other.From == source.ID:
		return errOvertaken
	}
	now, err := m.Source.Namespace.ByID(ctx, other.From)
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
		if err := m.confirmDeleted(ctx, other, holder); errors.Is(err, ErrVanished) {
			return unrelated
		} else if err != nil {
			return err
		}
	case err != nil:
		return err
	case now.Name == source.Name:
		return errOvertaken // the names have changed again
	}
	_, err = other.moveAside(ctx, m.Target, holder)
	return err
}

// moveAside gives the claim's copy its spare name.
func (c *bucketClaim) moveAside(ctx context.Context, target *gateway.Gateway, b *meta.Bucket) (*meta.Bucket, error) {
	if err := c.dropStray(ctx, target); err != nil {
		return nil, err
	}
	return target.RenameReplica(ctx, b, c.spareName())
}

// dropStray deletes the empty bucket that the loser has made if two backups began one copy.
func (c *bucketClaim) dropStray(ctx context.Context, target *gateway.Gateway) error {
	stray, err := c.spare(ctx, target)
	if stray == nil {
		return err
	}
	b, _, err := c.find(ctx, target)
	if b == nil || !b.Replica || b.ID == stray.ID {
		return err
	}
	if err := target.DeleteBucket(ctx, stray); !errors.Is(err, meta.ErrNoSuchBucket) {
		return err
	}
	return nil
}

// spare returns the replica that has the claim's spare name, or nil.
func (c *bucketClaim) spare(ctx context.Context, target *gateway.Gateway) (*meta.Bucket, error) {
	return c.named(ctx, target, c.spareName())
}

func (c *bucketClaim) named(ctx context.Context, target *gateway.Gateway, name string) (*meta.Bucket, error) {
	b, err := target.FreshBucket(ctx, name)
	if errors.Is(err, meta.ErrNoSuchBucket) || err == nil && (!b.Replica || b.Salt != c.Salt) {
		return nil, nil
	}
	return b, err
}

// find returns the claim's copy, which may have been promoted, and its checkpoint. They are nil
// and zero if there is none.
func (c *bucketClaim) find(ctx context.Context, target *gateway.Gateway) (*meta.Bucket, checkpoint, error) {
	progress, err := load(ctx, target.Store, c.checkpointRow())
	if err != nil {
		return nil, checkpoint{}, err
	}
	if progress.From == c.From {
		b, err := target.Namespace.ByID(ctx, progress.To)
		if !errors.Is(err, meta.ErrNoSuchBucket) {
			return b, progress, err
		}
	}
	b, err := c.spare(ctx, target)
	return b, checkpoint{}, err
}
