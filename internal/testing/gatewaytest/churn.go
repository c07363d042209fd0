package gatewaytest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// Keys are those that Churn changes.
var Keys = []string{"a", "a\x00", "a/b", "a/c", "a/c/d", "b", "c/1", "c/2", "c/3", "d", "e", "é"}

// Churn makes n random changes of every kind. The bucket's shards split and
// merge on the way.
func (s *Site) Churn(r *rand.Rand, n int) {
	s.T.Helper()
	for range n {
		key, text := Keys[r.IntN(len(Keys))], strings.Repeat(fmt.Sprint(r.IntN(1e6), " "), r.IntN(Chunk/3))
		versions := slices.DeleteFunc(s.Entries(key), func(e gateway.Entry) bool { return e.Key != key })
		switch action := r.IntN(20); {
		case action < 7 || len(versions) == 0:
			s.Write(key, text, meta.Field{Name: "x-amz-meta-n", Value: fmt.Sprint(r.IntN(3))})
		case action < 8:
			s.Must(upload(s.T.Context(), s.Gateway, s.B, key, false, textBody(text+"1"), textBody(text+"2")))
		case action < 10:
			s.Remove(key, "")
		case action < 13:
			s.Remove(key, versions[r.IntN(len(versions))].VersionID)
		case action < 15:
			for _, e := range s.Entries(key[:1]) {
				s.Remove(e.Key, e.VersionID)
			}
		case action < 19:
			if v := versions[r.IntN(len(versions))]; !v.Marker {
				s.Edit(key, v.VersionID, func(a *meta.Attrs) { s.vary(r, a, !v.Null) })
			}
		default:
			s.Maintain()
			_, _ = s.Split(s.T.Context(), s.B, key) // a shard may start there already
		}
	}
}

func (s *Site) vary(r *rand.Rand, a *meta.Attrs, mayLock bool) {
	switch n := r.IntN(3); {
	case n == 0:
		a.ACL = meta.ACL{Owner: "owner", Explicit: true, Grants: []meta.Grant{{User: fmt.Sprint(r.IntN(9)), Permission: meta.Read}}}
	case n == 1 && mayLock:
		a.Retention = meta.Retention{Mode: meta.Governance, Until: s.Now() + meta.Time(time.Hour)}
	default:
		a.Tags = []meta.Field{{Name: "n", Value: fmt.Sprint(r.IntN(9))}}
	}
}

func textBody(text string) gateway.Body { return gateway.Body{Reader: strings.NewReader(text)} }

// upload makes a multipart upload, and completes or aborts it.
func upload(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, key string, abort bool, parts ...gateway.Body) error {
	u, err := g.CreateUpload(ctx, b, key, meta.Upload{})
	if err != nil {
		return err
	}
	in := gateway.CompleteInput{UploadID: u.ID}
	for i, body := range parts {
		part, err := g.PutPart(ctx, b, key, u.ID, i+1, body)
		if err != nil {
			return errors.Join(err, g.AbortUpload(ctx, b, key, u.ID))
		}
		in.Parts = append(in.Parts, gateway.PartRef{Number: part.Number, ETag: part.ETag})
	}
	if abort {
		return g.AbortUpload(ctx, b, key, u.ID)
	}
	_, err = g.CompleteUpload(ctx, b, key, in)
	return err
}
