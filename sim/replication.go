package sim

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
)

// replication replicates a bucket to the remote pool.
type replication struct {
	w      *world
	bucket *meta.Bucket
	name   string // of the copy
}

func (m *replication) sync(l *incarnation) error {
	if l.replica == nil {
		g, err := m.w.open(l.process, m.w.remote)
		if err != nil {
			return err
		} else if l.replica == nil {
			l.replica = g
		}
	}
	status, err := (&replica.Replicator{Source: l.g, Target: l.replica, Bucket: m.bucket.ID, Batch: 3}).Sync(ctx)
	if errors.Is(err, gateway.ErrDiverged) {
		m.w.fail("replication: %w", err)
	} else if err == nil {
		m.name = status.Bucket
	}
	return err
}

// check requires the copy to converge on the source, and to leak nothing.
func (m *replication) check() {
	w := m.w
	l := w.nodes[0].up()
	l.call(func() {
		if err := m.sync(l); !errors.Is(err, replica.ErrSourceGone) {
			w.must(err, "the last replication")
			w.must(m.compare(l), "the replica")
		}
	})
	w.shutDown()
	w.collectAndAudit(w.remote)
}

func (m *replication) compare(l *incarnation) error {
	copied, err := l.replica.FreshBucket(ctx, m.name)
	if err != nil {
		return err
	}
	want, err := contents(l.g, m.bucket)
	have, failure := contents(l.replica, copied)
	if err == nil && failure == nil && !reflect.DeepEqual(have, want) {
		return fmt.Errorf("it has\n%+v\nand the source has\n%+v", have, want)
	}
	return errors.Join(err, failure)
}

// content is a version as any store should have it.
type content struct {
	gateway.Entry
	data string
}

func contents(g *gateway.Gateway, b *meta.Bucket) ([]content, error) {
	page, err := g.ListVersions(ctx, b, gateway.ListInput{Limit: 1000})
	if err != nil {
		return nil, err
	}
	var all []content
	for _, e := range page.Entries {
		var data strings.Builder
		object, err := g.Get(ctx, b, e.Key, e.VersionID)
		if err == nil {
			reader := object.Read(ctx, 0, object.Size)
			_, err = io.Copy(&data, reader)
			err, e.Attrs = errors.Join(err, reader.Close()), object.Attrs
		}
		if err != nil && (!e.Marker || markerOf(err) == nil) {
			return nil, fmt.Errorf("version %s of %q: %w", e.VersionID, e.Key, err)
		}
		e.Instance, e.Origin, e.Tails, e.Presigned = meta.InstanceID{}, meta.InstanceID{}, meta.InstanceID{}, false
		all = append(all, content{e, data.String()})
	}
	return all, nil
}
