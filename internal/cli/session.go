package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// drainTimeout bounds the wait for roll-forwards on exit. Whatever is left is
// safe: the next gateway to meet it finishes it.
const drainTimeout = 10 * time.Second

// session is one run of a command on an open store.
type session struct {
	cli *cli.Context
	log zerolog.Logger
	out *term.Printer

	spec  string // the store, as --store spells it
	store rados.Store
	gw    *gateway.Gateway
	users *users.Directory
}

// withStore makes the action of a command that works on an existing store.
func withStore(action func(context.Context, *session) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := requireStore(c, c.String("store")); err != nil {
			return err
		}
		return withAnyStore(action)(c)
	}
}

// withAnyStore is withStore for a command that may be a store's first.
func withAnyStore(action func(context.Context, *session) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		return withSession(c, c.String("store"), nil, func(s *session) error { return action(c.Context, s) })
	}
}

// withSession runs use while the store that spec names ("" for the default) is
// open. wiring is nil but for serve, which has its operations counted and watched,
// and holds an embedded store itself instead of working through another process.
func withSession(c *cli.Context, spec string, wiring *serving, use func(*session) error) (err error) {
	s := &session{cli: c, out: printer(c)}
	if s.log, err = logger(c); err != nil {
		return err
	}
	if s.spec, err = locateStore(c, spec); err != nil {
		return err
	}
	opts := backend.Options{CephConf: c.String("ceph-conf"), CephUser: c.String("ceph-user"), Share: wiring != nil, Log: &s.log}
	if s.store, err = backend.Open(c.Context, s.spec, opts); errors.Is(err, codec.ErrCorrupt) {
		return advised{err, "nothing was changed; `varve salvage --to DIR` copies what can be read to a new store"}
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.store.Close()) }()
	options := gateway.Options{Log: s.log}
	if wiring != nil {
		s.store, options.Stalls = wiring.wrap(s.store, s.log)
	}
	if s.gw, err = gateway.Open(c.Context, s.store, options); err != nil {
		return err
	}
	defer s.drain(c.Context)
	s.users = users.New(s.store, rt.System())
	return use(s)
}

// drain closes the gateway. Failing to is no failure of the command, whose
// changes are committed.
func (s *session) drain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if err := s.gw.Close(ctx); err != nil {
		s.log.Warn().Err(err).Msg("left some cleaning up to the next gateway")
	}
}

func printer(c *cli.Context) *term.Printer {
	return term.NewPrinter(c.App.Writer, c.Bool("json"))
}

// logger writes to standard error: for people on a terminal, else as JSON.
func logger(c *cli.Context) (zerolog.Logger, error) {
	level, err := zerolog.ParseLevel(c.String("log-level"))
	if err != nil || level < zerolog.DebugLevel || level > zerolog.ErrorLevel {
		return zerolog.Nop(), cmdline.Usagef(c, "--log-level is debug, info, warn or error, not %q", c.String("log-level"))
	}
	w := zerolog.SyncWriter(c.App.ErrWriter)
	if term.IsTerminal(c.App.ErrWriter) && !c.Bool("json") {
		w = zerolog.ConsoleWriter{Out: w, TimeFormat: time.TimeOnly, FormatPrepare: func(event map[string]any) error {
			if message, ok := event[zerolog.MessageFieldName].(string); ok { // fields are quoted anyway
				event[zerolog.MessageFieldName] = term.Line(message)
			}
			return nil
		}}
	}
	return zerolog.New(w).Level(level).With().Timestamp().Logger(), nil
}

// arg returns an argument, or "" for an optional one that was left out.
func (s *session) arg(n int) string { return s.cli.Args().Get(n) }

func (s *session) progress(label string, unit term.Unit, total int64) *term.Progress {
	return term.NewProgress(s.cli.App.ErrWriter, label, unit, total)
}

// confirm asks before a large change, on a terminal and without --yes.
func (s *session) confirm(ctx context.Context, format string, args ...any) error {
	if s.cli.Bool("yes") || !term.IsTerminal(s.cli.App.Reader) {
		return nil
	}
	stdin := interruptible(ctx, s.cli.App.Reader)
	defer stdin.Close()
	agreed, err := term.Confirm(stdin, s.cli.App.ErrWriter, fmt.Sprintf(format, args...))
	if err == nil && !agreed {
		return errors.New("nothing was changed; answer y, or pass --yes, to go ahead")
	}
	return err
}

// request says who makes a change, for the history. No user's name has a
// colon, so the local account cannot be mistaken for one.
func (s *session) request() gateway.Request {
	account := os.Getenv("USER")
	if account == "" {
		account = fmt.Sprint(os.Getuid())
	}
	return gateway.Request{Who: "cli:" + account}
}

// bucket looks up the bucket that a NAME argument names.
func (s *session) bucket(ctx context.Context, arg string) (*meta.Bucket, error) {
	name, err := bucketName(arg)
	if err != nil {
		return nil, err
	}
	b, err := s.gw.FreshBucket(ctx, name)
	if err != nil {
		return nil, about(name, err)
	}
	return b, nil
}

// prefix resolves a BUCKET[/PREFIX] argument.
func (s *session) prefix(ctx context.Context, arg string) (*meta.Bucket, string, error) {
	name, prefix := splitPath(arg)
	b, err := s.bucket(ctx, name)
	return b, prefix, err
}

// object resolves a BUCKET/KEY argument.
func (s *session) object(ctx context.Context, arg string) (*meta.Bucket, string, error) {
	if name, key := splitPath(arg); key == "" {
		return nil, "", cmdline.Usagef(s.cli, "%q names no key: write %s/KEY", arg, name)
	}
	return s.prefix(ctx, arg)
}
