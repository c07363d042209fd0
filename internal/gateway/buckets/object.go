package buckets

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// From format 2 on, each bucket has an object of its own. It holds the bucket's documents,
// which can be large, and a copy of its record, from which the list can be rebuilt.
//
// The record in the list still decides. A change writes its documents under a new name, swaps
// the record to one that names them, and then writes the copy and drops the old documents. So
// it takes effect with one write, and documents never change once a record names them.
const (
	copyRow       = "record"
	revisionXattr = "revision" // of the copy, so that it never goes back
	// documentsPrefix begins the rows with the pieces of some documents, and an xattr that shows
	// them to be there without a read of those rows.
	documentsPrefix = "d"
)

// documents is the settings that are kept out of the list.
type documents struct {
	Policy    string       `cbor:"1,keyasint,omitempty"`
	CORS      string       `cbor:"2,keyasint,omitempty"`
	Lifecycle string       `cbor:"3,keyasint,omitempty"`
	Tags      []meta.Field `cbor:"4,keyasint,omitempty"`
}

func documentsOf(s *meta.Settings) documents { return documents{s.Policy, s.CORS, s.Lifecycle, s.Tags} }

func (d documents) putInto(s *meta.Settings) {
	s.Policy, s.CORS, s.Lifecycle, s.Tags = d.Policy, d.CORS, d.Lifecycle, d.Tags
}

func (d documents) equal(other documents) bool {
	return d.Policy == other.Policy && d.CORS == other.CORS && d.Lifecycle == other.Lifecycle && slices.Equal(d.Tags, other.Tags)
}

// documentsRef names a bucket's documents in its object. The zero value stands for none.
type documentsRef struct {
	Revision uint64 `cbor:"1,keyasint"` // of the record that was to name them first
	Token    uint64 `cbor:"2,keyasint"`
	Size     int    `cbor:"3,keyasint"`
	// Policy says that there is one among them, so that losing them does not lift its denials.
	Policy bool `cbor:"4,keyasint,omitempty"`
}

func (ref documentsRef) name() string {
	return documentsPrefix + codec.Ordinal(ref.Revision) + codec.Ordinal(ref.Token)
}

func (ref documentsRef) rows() (rows []string) {
	for piece := 0; piece*pieceSize < ref.Size; piece++ {
		rows = append(rows, fmt.Sprintf("%s%02x", ref.name(), piece))
	}
	return rows
}

var mustExist = []rados.Guard{{Kind: rados.AssertExists}}

// storeDocuments writes the documents of next, unless they are old's, and makes next name them.
func (n *Namespace) storeDocuments(ctx context.Context, old, next *Record, token uint64) error {
	docs, first := documentsOf(&next.Settings), old != nil && old.Format < 2
	if old == nil || !first && docs.equal(documentsOf(&old.Settings)) {
		return nil
	}
	op := &rados.WriteOp{Create: first}
	next.Documents = documentsRef{}
	if !docs.equal(documents{}) {
		encoded := codec.Encode(&docs)
		next.Documents = documentsRef{Revision: next.Revision, Token: token, Size: len(encoded), Policy: docs.Policy != ""}
		op.SetXattrs = []rados.Pair{{Name: next.Documents.name(), Value: codec.Encode(&next.Documents)}}
		for i, row := range next.Documents.rows() {
			op.SetRows = append(op.SetRows, rados.Pair{Name: row, Value: encoded[i*pieceSize : min((i+1)*pieceSize, len(encoded))]})
		}
	} else if !first {
		return nil
	}
	// If the object was lost, this makes it anew. If the bucket has gone, a sweep removes it.
	return n.store.Write(ctx, names.Bucket(next.ID), op)
}

// writeCopy stores the copy of a record, unless a later one is there, and drops documents that
// no record can name any more. It never makes the object, so it cannot bring a bucket back.
func (n *Namespace) writeCopy(ctx context.Context, r *Record, unused ...documentsRef) error {
	op := copyOp(r)
	op.Guards = append(slices.Clone(mustExist), rados.Guard{Kind: rados.CmpXattr, Name: revisionXattr, Cmp: rados.GTE, Value: op.SetXattrs[0].Value})
	for _, ref := range unused {
		if ref != r.Documents && ref != (documentsRef{}) {
			op.RemoveRows, op.RemoveXattrs = append(op.RemoveRows, ref.rows()...), append(op.RemoveXattrs, ref.name())
		}
	}
	err := n.store.Write(ctx, names.Bucket(r.ID), op)
	if errors.Is(err, rados.ErrGuard) || errors.Is(err, rados.ErrNotFound) {
		return nil // a missing object is either reclaimed already, or for fsck to report
	}
	return err
}

func copyOp(r *Record) *rados.WriteOp {
	return &rados.WriteOp{
		SetXattrs: []rados.Pair{{Name: revisionXattr, Value: []byte(codec.Ordinal(r.Revision))}},
		SetRows:   []rados.Pair{{Name: copyRow, Value: r.stored}}, Frees: true,
	}
}

// Copy returns the record that a bucket's object holds, or meta.ErrNoSuchBucket.
func (n *Namespace) Copy(ctx context.Context, id meta.BucketID) (*Record, error) {
	res, err := n.store.Read(ctx, names.Bucket(id), &rados.ReadOp{Rows: []string{copyRow}})
	if errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Rows) == 0 {
		return nil, meta.ErrNoSuchBucket
	} else if err != nil {
		return nil, err
	}
	r := decode(idRow(id), res.Rows[copyRow])
	if r == nil {
		return nil, &badrow.Row{Object: names.Bucket(id), Name: copyRow, Holds: "the copy of a bucket's record"}
	}
	return r, nil
}

// withDocuments returns r, which was read from row, or a later record, with its documents.
func (n *Namespace) withDocuments(ctx context.Context, row string, r *Record) (*Record, error) {
	for range maxRaces {
		if r.Documents == (documentsRef{}) {
			return r, nil
		}
		docs, known := n.cache.documents(r)
		var err error
		if !known {
			docs, err = n.readDocuments(ctx, r)
		}
		if !errors.Is(err, codec.ErrCorrupt) {
			docs.putInto(&r.Settings)
			return r, err
		}
		now, failure := n.read(ctx, row) // a change may have dropped them
		if failure != nil {
			return nil, failure
		} else if bytes.Equal(now.stored, r.stored) {
			return nil, err
		}
		r = now
	}
	return nil, meta.ErrBusy
}

func (n *Namespace) readDocuments(ctx context.Context, r *Record) (docs documents, err error) {
	rows := r.Documents.rows()
	res, err := n.store.Read(ctx, names.Bucket(r.ID), &rados.ReadOp{Rows: rows})
	if errors.Is(err, rados.ErrNotFound) {
		res = &rados.Result{}
	} else if err != nil {
		return docs, err
	}
	var encoded []byte
	for _, row := range rows {
		encoded = append(encoded, res.Rows[row]...)
	}
	if codec.DecodeInto(encoded, &docs) != nil {
		return documents{}, &badrow.Row{Object: names.Bucket(r.ID), Name: r.Documents.name(), Holds: "the policy, CORS rules, lifecycle rules and tags of the bucket " + r.Name}
	}
	return docs, nil
}

// catchUpCopy does what a change that was cut off has left undone in a bucket's object.
func (n *Namespace) catchUpCopy(ctx context.Context, r *Record) error {
	res, err := n.store.Read(ctx, names.Bucket(r.ID), &rados.ReadOp{Xattrs: true})
	if errors.Is(err, rados.ErrNotFound) {
		return nil // as in writeCopy
	} else if err != nil {
		return err
	}
	var unused []documentsRef
	for _, name := range slices.Sorted(maps.Keys(res.Xattrs)) {
		ref, err := codec.Decode[documentsRef](res.Xattrs[name])
		// A swap names new documents of its own revision only, so older ones have had their chance.
		if strings.HasPrefix(name, documentsPrefix) && err == nil && *ref != r.Documents && ref.Revision <= r.Revision {
			unused = append(unused, *ref)
		}
	}
	if unused == nil && string(res.Xattrs[revisionXattr]) >= codec.Ordinal(r.Revision) {
		return nil
	}
	return n.writeCopy(ctx, r, unused...)
}
