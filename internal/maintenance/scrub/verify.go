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

// Examine reads the instance of a version that the caller saw in the index, verifies that it
// belongs to that version, and runs check on it. If anything looks damaged, it returns a
// *Damage, or meta.ErrNoSuchVersion if the version has been removed meanwhile.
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
	// Bytes are removed only after the commit that removes their version, and a removed version
	// never comes back. So if the index still has the version, its bytes should have been there
	// during the read.
	state, failure := g.Index.Read(ctx, bucket, e.Key, e.Ref())
	switch {
	case failure != nil:
		return failure
	case state.Found == nil || state.Found.Instance != e.Instance:
		return meta.ErrNoSuchVersion
	}
	return &Damage{Cause: err}
}

// Hash returns the SHA-256 of an instance's bytes. It fails if a chunk does not match its CRC,
// or if the instance has a current signature and the hash does not match it.
func Hash(ctx context.Context, from *blob.Store, inst *blob.Instance, scope *walk.Scope) ([]byte, error) {
	reader := from.NewReader(ctx, inst, 0, inst.Version.Size)
	defer reader.Close()
	sum := sha256.New()
	if _, err := reader.WriteTo(paced{sum, func(n int) error { return scope.Step(ctx, int64(n)) }}); err != nil {
		return nil, err
	}
	sha := sum.Sum(nil)
	if inst.Signed() && !bytes.Equal(sha, inst.Signature.SHA256) {
		return nil, Corrupt("the bytes of %s do not match their signature", names.Instance(inst.Version.Instance))
	}
	return sha, nil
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

// Detail returns the text of an error about damage, without the words of codec.ErrCorrupt.
func Detail(err error) string {
	return strings.ReplaceAll(err.Error(), codec.ErrCorrupt.Error()+": ", "")
}
