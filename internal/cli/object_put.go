package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"time"

	"example.com/varve/internal/cli/localfs"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// uploader stores files in one bucket, as the flags say.
type uploader struct {
	*Session
	opts   PutObjectOptions
	bucket *meta.Bucket
	mtime  time.Time // zero for now
}

// PutObjectOptions are the arguments and flags of `varve object put`.
type PutObjectOptions struct {
	Path          string
	File          string // "-" for standard input
	Recursive     bool
	ContentType   string // "" to go by the key's extension
	Mtime         *string
	PreserveMtime bool
	Append        bool
}

// PutObject stores a file, standard input, or the files in a folder.
func PutObject(ctx context.Context, s *Session, opts PutObjectOptions) error {
	b, key, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	u, source := uploader{Session: s, opts: opts, bucket: b}, opts.File
	if opts.Mtime != nil {
		u.mtime, err = parseTime(*opts.Mtime, time.Now())
		if err != nil {
			return s.env.usagef("--mtime: %v", err)
		}
	}
	switch {
	case source == "-" && (opts.Recursive || opts.PreserveMtime):
		return s.env.usagef("--recursive and --preserve-mtime need files, not standard input")
	case source == "-" && key == "":
		return s.env.usagef("standard input has no name: write %s/KEY", b.Name)
	case opts.Recursive:
		return u.putFolder(ctx, asFolder(key), source)
	case source == "-":
		return u.putStream(ctx, key, s.env.Stdin)
	case key == asFolder(key):
		key += filepath.Base(source)
	}
	return u.putOne(ctx, key, source)
}

func (u uploader) putOne(ctx context.Context, key, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.IsDir() {
		return fmt.Errorf("%s is a folder; add --recursive to store the files in it", term.Name(path))
	}
	if !info.Mode().IsRegular() { // a pipe, as in <(command)
		pipe, err := os.Open(path)
		if err != nil {
			return err
		}
		defer pipe.Close()
		return u.putStream(ctx, key, pipe)
	}
	progress := u.progress("Storing", term.Bytes, info.Size())
	defer progress.Clear()
	return u.putFile(ctx, key, path, progress)
}

func (u uploader) putStream(ctx context.Context, key string, r io.Reader) error {
	progress := u.progress("Storing", term.Bytes, term.Unknown)
	defer progress.Clear()
	stream := interruptible(ctx, r)
	defer stream.Close()
	return u.put(ctx, key, stream, term.Unknown, progress)
}

func (u uploader) putFolder(ctx context.Context, prefix, dir string) error {
	found, err := localfs.Scan(ctx, dir, u.spec)
	if errors.Is(err, syscall.ENOTDIR) {
		return advised{err, "leave out --recursive to store one file"}
	}
	if err != nil {
		return err
	}
	for _, skip := range found.Skipped {
		u.log.Warn().Str("path", skip.Path).Msg("skipped " + skip.What)
	}
	work := u.newBatch(ctx, "Storing", term.Bytes, found.Bytes)
	for _, unreadable := range found.Errors {
		err = cmp.Or(err, work.record(unreadable))
	}
	for _, name := range found.Files {
		err = cmp.Or(err, work.start(func(ctx context.Context) error {
			return u.putFile(ctx, prefix+name, found.Path(name), work.progress)
		}))
	}
	if err := work.finish(err); err != nil || len(found.Files) > 0 {
		return err
	}
	u.log.Warn().Str("path", dir).Msg("the folder has no files, so nothing was stored")
	return nil
}

func (u uploader) putFile(ctx context.Context, key, path string, progress *term.Progress) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if u.opts.PreserveMtime {
		u.mtime = info.ModTime() // u is a copy, so other files are not affected.
	}
	return u.put(ctx, key, file, info.Size(), progress)
}

func (u uploader) put(ctx context.Context, key string, body io.Reader, size int64, progress *term.Progress) error {
	in := gateway.PutInput{
		Request:  u.request(),
		Body:     gateway.Body{Reader: io.TeeReader(body, progress), Size: size},
		Attrs:    meta.Attrs{ACL: meta.ACL{Owner: u.bucket.ACL.Owner}},
		Modified: u.mtime,
	}
	if u.mtime.Equal(time.Unix(0, 0)) { // Build outputs often have this time, but a zero meta.Time means "never".
		in.Modified = time.Unix(0, 1)
	}
	if contentType := cmp.Or(u.opts.ContentType, mime.TypeByExtension(path.Ext(key))); contentType != "" {
		in.Headers = []meta.Field{{Name: "content-type", Value: contentType}}
	}
	outcome, err := u.commit(ctx, key, in, body)
	if err != nil {
		return aboutObject(u.bucket, key, err)
	}
	return progress.Above(func() error {
		return u.out.Result(newObjectRecord(&outcome.Entry), "Stored %s (%s)", objectPath(u.bucket, key), describe(&outcome.Entry))
	})
}

func (u uploader) commit(ctx context.Context, key string, in gateway.PutInput, source io.Reader) (*gateway.Outcome, error) {
	if u.opts.Append {
		return u.appendTo(ctx, key, in, source)
	}
	return u.gw.Put(ctx, u.bucket, key, in)
}
