package scrub

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"strings"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/rados"
)

// Damage is the error for a version that is damaged beyond doubt.
type Damage struct{ Cause error }

func (d *Damage) Error() string { return d.Cause.Error() }
func (d *Damage) Unwrap() error { return d.Cause }

// Corrupt returns a codec.ErrCorrupt that says what is wrong.
func Corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", codec.ErrCorrupt, fmt.Sprintf(format, args...))
}

// Examine reads the instance of a version that was seen in the index, checks
// that it is that version's, and runs check on it. What looks like damage is
// a *Damage, or meta.ErrNoSuchVersion if the version has gone meanwhile.
func Examine(ctx context.Context, g *gateway.Gateway, bucket meta.BucketID, e *gateway.Entry, check func(*blob.Instance) error) error {
	object := names.Instance(e.Instance)
	inst, err := g.Instances.Read(ctx, e.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		err = Corrupt("%s is missing", object)
	case err != nil:
	case inst.Deleted:
		err = Corrupt("%s is marked as deleted", object)
	case inst.Owner != blob.Owner{Bucket: bucket, Key: e.Key},
		inst.Version.Size != e.Size, inst.Version.ETag != e.ETag, inst.Version.Tails != e.Tails:
		err = Corrupt("%s is not what the index says it is", object)
	default:
		err = check(inst)
	}
	if !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	// Bytes go only after the commit that gives them up, and no version comes
	// back. So if the index has it now, they should have been there all along.
	state, failure := g.Index.Read(ctx, bucket, e.Key, e.Ref())
	switch {
	case failure != nil:
		return failure
	case state.Found == nil || state.Found.Instance != e.Instance:
		return meta.ErrNoSuchVersion
	}
	return &Damage{Cause: err}
}

// Hash returns the SHA-256 of an instance's bytes. Each chunk must pass its
// CRC, and the whole its signature, unless that is stale.
func Hash(ctx context.Context, from *blob.Store, inst *blob.Instance, scope *walk.Scope) ([]byte, error) {
	reader := from.NewReader(ctx, inst, 0, inst.Version.Size)
	defer reader.Close()
	sum := sha256.New()
	if _, err := reader.WriteTo(paced{sum, func(n int) error { return scope.Step(ctx, int64(n)) }}); err != nil {
		return nil, err
	}
	digest := sum.Sum(nil)
	if inst.Signed() && !bytes.Equal(digest, inst.Signature.SHA256) {
		return nil, Corrupt("the bytes of %s do not match their signature", names.Instance(inst.Version.Instance))
	}
	return digest, nil
}

type paced struct {
	hash hash.Hash
	step func(n int) error
}

func (p paced) Write(chunk []byte) (int, error) {
	if err := p.step(len(chunk)); err != nil {
		return 0, err
	}
	return p.hash.Write(chunk)
}

// Detail returns what an error about damage says besides its class.
func Detail(err error) string {
	return strings.ReplaceAll(err.Error(), codec.ErrCorrupt.Error()+": ", "")
}
