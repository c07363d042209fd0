package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"example.com/varve/internal/cli/localfs"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// GetObjectOptions are the arguments and flags of `varve object get`.
type GetObjectOptions struct {
	Path string
	File *string // nil or "-" for standard output
	Selection
	Recursive bool
}

// GetObject writes a version to a file or to standard output, or the objects
// under a prefix to a folder.
func GetObject(ctx context.Context, s *Session, opts GetObjectOptions) error {
	target := "-"
	if opts.File != nil {
		target = *opts.File
	}
	toStdout := target == "-"
	switch {
	case target == "":
		return s.env.usagef("FILE is empty")
	case toStdout && opts.Recursive:
		return s.env.usagef("--recursive needs a folder to write to; . is the current one")
	case opts.Recursive:
		return getFolder(ctx, s, opts, target)
	}
	b, key, err := s.object(ctx, opts.Path)
	if err != nil {
		return err
	}
	o, err := s.open(ctx, b, key, opts.Selection, s.gw.Get)
	if errors.Is(err, meta.ErrNoSuchKey) && key == asFolder(key) {
		err = advised{err, "add --recursive to fetch a folder"}
	}
	if err != nil {
		return aboutObject(b, key, err)
	}
	total := o.Size
	if toStdout && term.IsTerminal(s.env.Stdout) {
		total = 0 // A progress bar would be mixed up with the object's bytes.
	}
	d := download{Session: s, bucket: b, object: o, progress: s.progress("Fetching", term.Bytes, total)}
	defer d.progress.Clear()
	if toStdout {
		return d.copyTo(ctx, s.env.Stdout)
	}
	written, err := localfs.Save(target, path.Base(key), d.content(ctx))
	if err != nil {
		return err
	}
	return d.report(written)
}

func getFolder(ctx context.Context, s *Session, opts GetObjectOptions, dir string) error {
	b, prefix, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	prefix = asFolder(prefix)
	var folder *localfs.Folder // It is made only once there is something to put in it.
	work := s.newBatch(ctx, "Fetching", term.Bytes, term.Unknown)
	err = work.finish(s.eachObject(ctx, b, prefix, opts.At, func(key string, size int64, open fetch) (err error) {
		if folder == nil {
			folder, err = localfs.OpenFolder(dir)
			if err != nil {
				return err
			}
		}
		return work.start(func(ctx context.Context) error {
			name := strings.TrimPrefix(key, prefix)
			if size == 0 && name == asFolder(name) { // S3 clients store an empty folder like this.
				return aboutObject(b, key, folder.Mkdir(name))
			}
			o, err := open(ctx)
			if err != nil {
				return aboutObject(b, key, err)
			}
			return download{Session: s, bucket: b, object: o, progress: work.progress}.intoFolder(ctx, folder, name)
		})
	}))
	if folder != nil {
		return errors.Join(err, folder.Close())
	}
	return cmp.Or(err, fmt.Errorf("there are no objects in %s; see %s", objectPath(b, prefix), s.env.cite("object list", b.Name)))
}

// download is a version that is being written to a file or to standard output.
type download struct {
	*Session
	bucket   *meta.Bucket
	object   *gateway.Object
	progress *term.Progress
}

func (d download) intoFolder(ctx context.Context, folder *localfs.Folder, name string) error {
	written, err := folder.Save(name, d.content(ctx))
	if errors.Is(err, localfs.ErrUnsafeName) {
		err = advised{aboutObject(d.bucket, d.object.Key, err), "fetch it alone, naming a FILE"}
	}
	if err != nil {
		return err
	}
	return d.report(written)
}

func (d download) content(ctx context.Context) localfs.Content {
	return localfs.Content{Modified: d.object.Modified.Std(), WriteTo: func(w io.Writer) error { return d.copyTo(ctx, w) }}
}

func (d download) copyTo(ctx context.Context, w io.Writer) error {
	body := d.object.Read(ctx, 0, d.object.Size)
	defer body.Close()
	_, err := io.Copy(io.MultiWriter(w, d.progress), body)
	return aboutObject(d.bucket, d.object.Key, err)
}

// report prints that a file was written. The path is "" for a device or a pipe,
// which gets no report because it may be standard output itself.
func (d download) report(path string) error {
	if path == "" {
		return nil
	}
	entry := &d.object.Entry
	return d.progress.Above(func() error {
		return d.out.Result(newObjectRecord(entry), "Fetched %s (%s) to %s", objectPath(d.bucket, entry.Key), describe(entry), term.Name(path))
	})
}
