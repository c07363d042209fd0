package main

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
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/localfs"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

func objectPutCommand() *cli.Command {
	return &cli.Command{
		Name:        "put",
		Usage:       "store a file, standard input or a folder",
		ArgsUsage:   "BUCKET/KEY FILE|-",
		Description: "If KEY is left out or ends in a slash, the file's name is added to it.",
		Flags: []cli.Flag{
			switchFlag("recursive", "store every file in the folder FILE under BUCKET[/PREFIX]", "r"),
			&cli.StringFlag{
				Name: "content-type", Action: checkContentType, DefaultText: "by the key's extension",
				Usage: "the media `TYPE`",
			},
			&cli.StringFlag{Name: "mtime", Usage: "the `TIME` of last modification", DefaultText: "now"},
			switchFlag("preserve-mtime", "take the time of last modification from the file"),
			switchFlag("append", "add to the end of the object, in an unversioned bucket"),
		},
		Before: func(c *cli.Context) error {
			return cmp.Or(exclusive(c, "mtime", "preserve-mtime"), exclusive(c, "append", "recursive"))
		},
		Action: withStore(putObject),
	}
}

func checkContentType(c *cli.Context, value string) error {
	if _, _, err := mime.ParseMediaType(value); err != nil || !strings.Contains(value, "/") || term.Line(value) != value {
		return cmdline.Usagef(c, "--content-type takes a media type like text/plain, not %q", value)
	}
	return nil
}

// uploader stores files in one bucket, as the flags say.
type uploader struct {
	*session
	bucket *meta.Bucket
	mtime  time.Time // zero: now
}

func putObject(ctx context.Context, s *session) error {
	b, key, err := s.prefix(ctx, s.arg(0))
	if err != nil {
		return err
	}
	u, source := uploader{session: s, bucket: b}, s.arg(1)
	if s.cli.IsSet("mtime") {
		if u.mtime, err = parseTime(s.cli.String("mtime"), time.Now()); err != nil {
			return cmdline.Usagef(s.cli, "--mtime: %v", err)
		}
	}
	switch {
	case source == "-" && (s.cli.Bool("recursive") || s.cli.Bool("preserve-mtime")):
		return cmdline.Usagef(s.cli, "--recursive and --preserve-mtime need files, not standard input")
	case source == "-" && key == "":
		return cmdline.Usagef(s.cli, "standard input has no name: write %s/KEY", b.Name)
	case s.cli.Bool("recursive"):
		return u.putFolder(ctx, asFolder(key), source)
	case source == "-":
		return u.putStream(ctx, key, s.cli.App.Reader)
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
	if u.cli.Bool("preserve-mtime") {
		u.mtime = info.ModTime() // u is a copy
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
	if u.mtime.Equal(time.Unix(0, 0)) { // common in build outputs, and a meta.Time for "never"
		in.Modified = time.Unix(0, 1)
	}
	if contentType := cmp.Or(u.cli.String("content-type"), mime.TypeByExtension(path.Ext(key))); contentType != "" {
		in.Headers = []meta.Field{{Name: "content-type", Value: contentType}}
	}
	outcome, err := u.commit(ctx, key, in, body)
	if err != nil {
		return about(objectPath(u.bucket, key), err)
	}
	return progress.Above(func() error {
		return u.out.Result(newObjectRecord(&outcome.Entry), "Stored %s (%s)", objectPath(u.bucket, key), describe(&outcome.Entry))
	})
}

func (u uploader) commit(ctx context.Context, key string, in gateway.PutInput, source io.Reader) (*gateway.Outcome, error) {
	if u.cli.Bool("append") {
		return u.appendTo(ctx, key, in, source)
	}
	return u.gw.Put(ctx, u.bucket, key, in)
}
