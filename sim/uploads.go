package sim

import (
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// upload is a multipart upload that any client may add to, complete or abort.
type upload struct {
	bucket  *meta.Bucket
	key, id string
	decided bool
}

func (c *client) openUpload(key string) *upload {
	u := &upload{bucket: c.bucket, key: key}
	err := c.node.do(func(g *gateway.Gateway) error {
		opened, err := g.CreateUpload(ctx, u.bucket, key, meta.Upload{})
		if err == nil {
			u.id = opened.ID
		}
		return err
	})
	if c.classify(err) != linearize.OK {
		return nil
	}
	c.uploads = append(c.uploads, u)
	return u
}

func (c *client) putPart(u *upload, number int) linearize.Outcome {
	return c.classify(c.node.do(func(g *gateway.Gateway) error {
		_, err := g.PutPart(ctx, u.bucket, u.key, u.id, number, bodyOf(c.body()))
		return err
	}))
}

// decide notes that an upload has ended, which it does once.
func (c *client) decide(u *upload, outcome linearize.Outcome) linearize.Outcome {
	if outcome == linearize.OK && u.decided {
		c.fail("the upload %s of %q ended twice", u.id, u.key)
	}
	u.decided = u.decided || outcome == linearize.OK
	return outcome
}

func (c *client) abort(u *upload) linearize.Outcome {
	return c.decide(u, c.classify(c.node.do(func(g *gateway.Gateway) error { return g.AbortUpload(ctx, u.bucket, u.key, u.id) })))
}

// complete completes an upload with at most that many of the parts it has now.
func (c *client) complete(u *upload, parts int) linearize.Outcome {
	in := gateway.CompleteInput{UploadID: u.id}
	var data strings.Builder
	err := c.node.do(func(g *gateway.Gateway) error {
		_, stored, _, err := g.Parts(ctx, u.bucket, u.key, u.id, 0, parts)
		for _, part := range stored {
			in.Parts = append(in.Parts, gateway.PartRef{Number: part.Number, ETag: part.ETag})
			data.WriteString(c.bodies[part.ETag])
		}
		return err
	})
	if c.classify(err) != linearize.OK {
		return linearize.Failed
	}
	c.bucket = u.bucket
	op := c.op(linearize.Put, u.key)
	op.Data = data.String()
	return c.decide(u, c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		in.Request = req
		return g.CompleteUpload(ctx, u.bucket, u.key, in)
	}).Outcome)
}
