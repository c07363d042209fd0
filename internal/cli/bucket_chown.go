package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/users"
)

// settingsCacheLife is how long a gateway may go on using a bucket's earlier settings.
const settingsCacheLife = time.Second

// ChownOptions are the arguments and flags of `varve bucket chown`.
type ChownOptions struct {
	Name, User   string
	From         string // a further user whose versions and grants pass to User, or ""
	AbortUploads bool
}

type chownRecord struct {
	bucketRecord
	PreviousOwner  string           `json:"previous_owner"`
	Versions       int64            `json:"versions"`
	AbortedUploads int64            `json:"aborted_uploads"`
	Remaining      []leftoverRecord `json:"remaining"`
}

// leftoverRecord is something that chown has not handed to the new owner.
type leftoverRecord struct {
	Kind   string `json:"kind"`
	User   string `json:"user"`
	Count  int64  `json:"count,omitempty"`
	Detail string `json:"detail"`
	Fix    string `json:"fix"`
}

// handover is one run of chown.
type handover struct {
	*Session
	bucket *meta.Bucket
	to     string
	from   []string

	versions atomic.Int64     // how many have been changed
	foreign  map[string]int64 // the versions that stay with other users, as of the last pass
}

// Chown gives a bucket to another user, with the versions and grants of its former owner.
//
// The versions go first and the bucket last, because only the bucket's record says who the
// former owner is: until it changes, the same command resumes an interrupted run. A second
// pass then takes what the former owner wrote during the first.
func Chown(ctx context.Context, s *Session, opts ChownOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	if b.Replica {
		return about(b.Name, meta.ErrReplica)
	}
	user, err := s.users.ByName(ctx, opts.User)
	if err != nil {
		return err
	}
	h := &handover{Session: s, bucket: b, to: user.Name}
	if err := h.chooseFormerOwners(ctx, opts.From); err != nil {
		return err
	}
	record := chownRecord{PreviousOwner: b.ACL.Owner, Remaining: []leftoverRecord{}}
	if b.ACL.Owner != h.to {
		if err := h.handOverVersions(ctx); err != nil {
			s.log.Warn().Msgf("%s still belongs to %s, and some of its versions to %s: run the same command again", b.Name, b.ACL.Owner, h.to)
			return err
		}
		if err := h.handOverBucket(ctx); err != nil {
			return about(b.Name, err)
		}
	}
	if err := h.finish(ctx, &record, opts); err != nil {
		s.log.Warn().Msgf("%s belongs to %s, but perhaps not all its versions do: finish with `%s`", b.Name, h.to, h.again(cmp.Or(opts.From, record.PreviousOwner)))
		return err
	}
	if user.Suspended {
		record.Remaining = append(record.Remaining, leftoverRecord{
			Kind: "suspended", User: h.to, Detail: h.to + " is suspended", Fix: s.env.commandLine("user resume", []string{h.to}),
		})
	}
	return h.print(record)
}

// chooseFormerOwners decides whose versions and grants pass to the new owner. FirstUser is
// among them if there is no such user, since `bucket create` names that owner by itself.
func (h *handover) chooseFormerOwners(ctx context.Context, also string) error {
	h.from = []string{h.bucket.ACL.Owner, also}
	if _, err := h.users.ByName(ctx, FirstUser); errors.Is(err, users.ErrNotFound) {
		h.from = append(h.from, FirstUser)
	} else if err != nil {
		return err
	}
	slices.Sort(h.from)
	h.from = slices.DeleteFunc(slices.Compact(h.from), func(name string) bool { return name == "" || name == h.to })
	return nil
}

func (h *handover) handOverBucket(ctx context.Context) error {
	former := h.bucket.ACL.Owner
	return h.gw.Configure(ctx, h.bucket, func(settings *meta.Settings) error {
		if owner := settings.ACL.Owner; owner != former && owner != h.to {
			return fmt.Errorf("it was given to %s meanwhile; run the same command again to take it from there", owner)
		}
		settings.ACL = settings.ACL.HandOver(former, h.to)
		return nil
	})
}

// finish makes the last pass over the versions, and notes in record what remains.
func (h *handover) finish(ctx context.Context, record *chownRecord, opts ChownOptions) (err error) {
	if record.PreviousOwner != h.to {
		if err := rt.System().Sleep(ctx, settingsCacheLife); err != nil {
			return err
		}
	}
	h.bucket, err = h.Session.bucket(ctx, h.bucket.Name)
	if err != nil {
		return err
	}
	uploads, err := h.formerUploads(ctx, opts.AbortUploads, &record.AbortedUploads)
	if err != nil {
		return err
	}
	if err := h.handOverVersions(ctx); err != nil {
		return err
	}
	record.bucketRecord, record.Versions = newBucketRecord(h.bucket), h.versions.Load()
	record.Remaining = append(record.Remaining, h.leftovers(uploads)...)
	return nil
}

// formerOwnerIn returns a former owner whom acl names, or "".
func (h *handover) formerOwnerIn(acl meta.ACL) string {
	for _, name := range h.from {
		if access.ACLMentions(acl, name) {
			return name
		}
	}
	return ""
}

// handOverVersions makes one pass over the bucket's versions.
func (h *handover) handOverVersions(ctx context.Context) error {
	h.foreign = map[string]int64{}
	work := h.newBatch(ctx, "Handing over", term.Items, term.Unknown)
	work.group.SetLimit(parallelRestores)
	return work.finish(eachPage(ctx, h.gw.ListVersions, h.bucket, gateway.ListInput{}, func(page *gateway.Listing[gateway.Entry]) error {
		for _, e := range page.Entries {
			if e.Marker {
				continue
			}
			if owner := access.ObjectACL(&h.bucket.Settings, e.Attrs.ACL).Owner; owner != h.to && !slices.Contains(h.from, owner) {
				h.foreign[owner]++
			}
			if h.formerOwnerIn(e.Attrs.ACL) == "" {
				continue
			}
			err := work.start(func(ctx context.Context) error {
				defer work.progress.Add(1)
				return aboutObject(h.bucket, e.Key, h.handOverVersion(ctx, e.Key, e.VersionID))
			})
			if err != nil {
				return err
			}
		}
		return nil
	}))
}

// handOverVersion changes a version's ACL in place, as PutObjectAcl does. Its id, times and
// lock stay as they are.
func (h *handover) handOverVersion(ctx context.Context, key, id string) error {
	request := h.request()
	request.Who += history.ChownSuffix
	_, err := h.gw.Update(ctx, h.bucket, key, gateway.UpdateInput{Request: request, VersionID: id, Edit: func(attrs *meta.Attrs) error {
		for _, name := range h.from {
			attrs.ACL = attrs.ACL.HandOver(name, h.to)
		}
		return nil
	}})
	if errors.Is(err, meta.ErrNoSuchVersion) || errors.Is(err, meta.ErrNoSuchKey) {
		return nil // It has been removed since it was listed.
	} else if err != nil {
		return err
	}
	h.versions.Add(1)
	return nil
}

// formerUploads counts the open uploads of each former owner, or aborts them. An upload's
// ACL is fixed when it begins, so it cannot be handed over.
func (h *handover) formerUploads(ctx context.Context, abort bool, aborted *int64) (map[string]int64, error) {
	open := map[string]int64{}
	return open, eachPage(ctx, h.gw.ListUploads, h.bucket, gateway.ListInput{}, func(page *gateway.Listing[gateway.UploadEntry]) error {
		for _, e := range page.Entries {
			name := cmp.Or(when(slices.Contains(h.from, e.Initiator), e.Initiator), h.formerOwnerIn(e.Attrs.ACL))
			if name == "" {
				continue
			}
			if !abort {
				open[name]++
				continue
			}
			err := h.gw.AbortUpload(ctx, h.bucket, e.Key, e.ID)
			if err == nil {
				*aborted++
			} else if !errors.Is(err, meta.ErrNoSuchUpload) {
				return aboutObject(h.bucket, e.Key, err)
			}
		}
		return nil
	})
}

// again returns the command that hands over what a user still has in the bucket.
func (h *handover) again(from string, flags ...string) string {
	if from != "" && from != h.to {
		flags = append([]string{"--from", from}, flags...)
	}
	return h.env.commandLine("bucket chown", []string{h.bucket.Name, h.to}, flags...)
}

// leftovers returns what the new owner may still lack, and what the former ones may still have.
func (h *handover) leftovers(uploads map[string]int64) (left []leftoverRecord) {
	for _, name := range slices.Sorted(maps.Keys(h.foreign)) {
		left = append(left, leftoverRecord{
			Kind: "versions", User: name, Count: h.foreign[name], Fix: h.again(name),
			Detail: fmt.Sprintf("%s owns %s, which %s can read only as far as their ACLs allow", name, term.Count(h.foreign[name], "version"), h.to),
		})
	}
	for _, name := range slices.Sorted(maps.Keys(uploads)) {
		left = append(left, leftoverRecord{
			Kind: "uploads", User: name, Count: uploads[name], Fix: h.again(name, "--abort-uploads"),
			Detail: fmt.Sprintf("%s would own, or have a grant on, the result of %s", name, term.Count(uploads[name], "open upload")),
		})
	}
	// A policy is not rewritten: only its author knows whether a statement means the person or the role.
	for _, name := range h.from {
		if access.PolicyMentions(h.bucket.Policy, name) {
			left = append(left, leftoverRecord{
				Kind: "policy", User: name,
				Detail: fmt.Sprintf("the policy names %s, and what it allows or denies has not changed; edit it", name),
				Fix: h.env.commandLine("bucket policy get", []string{h.bucket.Name}) + " > policy.json && ${EDITOR:-vi} policy.json && " +
					h.env.commandLine("bucket policy set", []string{h.bucket.Name, "policy.json"}),
			})
		}
	}
	return left
}

func (h *handover) print(r chownRecord) error {
	text := fmt.Sprintf("Bucket %s %s to %s; handed over %s%s", r.Name, cmp.Or(when(r.PreviousOwner == h.to, "already belonged"), "now belongs"),
		h.to, term.Count(r.Versions, "version"), when(r.AbortedUploads > 0, ", and aborted "+term.Count(r.AbortedUploads, "upload")))
	if err := h.out.Result(r, "%s", text); err != nil || h.env.JSON {
		return err
	}
	for _, left := range r.Remaining {
		if err := h.out.Result(left, "Remaining: %s: %s", left.Detail, left.Fix); err != nil {
			return err
		}
	}
	return nil
}
