package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/server"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// drainTimeout bounds the wait for roll-forwards on exit. Giving up is safe,
// because the next gateway that uses such a key rolls it forward.
const drainTimeout = 10 * time.Second

// Session is one run of a command on an open store.
type Session struct {
	env Env
	log zerolog.Logger
	out *term.Printer

	spec  string // the store, as --store spells it
	store rados.Store
	gw    *gateway.Gateway
	users *users.Directory

	named string // the bucket that the command's arguments name, for hints
}

// WithStore runs use on a store that must exist already.
func WithStore(ctx context.Context, env Env, use func(*Session) error) error {
	if err := env.requireStore(env.Store); err != nil {
		return err
	}
	return WithAnyStore(ctx, env, use)
}

// WithAnyStore runs use on the store, which it creates if there is none.
func WithAnyStore(ctx context.Context, env Env, use func(*Session) error) error {
	return withSession(ctx, env, env.Store, nil, use)
}

// withSession runs use while the store that spec names ("" for the default) is
// open. Only serve passes a server. The store's operations are then counted and
// watched for stalls, and an embedded store is held by this process instead of
// being reached through another.
func withSession(ctx context.Context, env Env, spec string, srv *server.Server, use func(*Session) error) (err error) {
	s := &Session{env: env, out: env.printer()}
	defer func() { err = env.advise(err, s.named) }()
	s.log, err = env.logger()
	if err != nil {
		return err
	}
	s.spec, err = env.locateStore(spec)
	if err != nil {
		return err
	}
	s.store, err = backend.Open(ctx, s.spec, backend.Options{CephConf: env.CephConf, CephUser: env.CephUser, Share: srv != nil, Log: &s.log})
	if errors.Is(err, codec.ErrCorrupt) {
		return advised{err, "nothing was changed; `varve salvage --to DIR --store " + term.Quote(s.spec) + "` copies what can be read to a new store"}
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.store.Close()) }()
	options := gateway.Options{Log: s.log}
	if srv != nil {
		s.store, options.Stalls = srv.Wrap(s.store, s.log)
	}
	s.gw, err = gateway.Open(ctx, s.store, options)
	if err != nil {
		return err
	}
	defer s.drain(ctx)
	s.users = users.New(s.store, rt.System())
	return use(s)
}

// drain closes the gateway once its background work has ended. If that fails, the
// command still succeeds, because its changes are already committed.
func (s *Session) drain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if err := s.gw.Close(ctx); err != nil {
		s.log.Warn().Err(err).Msg("left some cleaning up to the next gateway")
	}
}

func (s *Session) progress(label string, unit term.Unit, total int64) *term.Progress {
	return term.NewProgress(s.env.Stderr, label, unit, total)
}

// confirm asks before a large change, and fails unless the user agrees. It does
// not ask if --yes was given, or if standard input is no terminal.
func (s *Session) confirm(ctx context.Context, yes bool, format string, args ...any) error {
	if yes || !term.IsTerminal(s.env.Stdin) {
		return nil
	}
	stdin := interruptible(ctx, s.env.Stdin)
	defer stdin.Close()
	agreed, err := term.Confirm(stdin, s.env.Stderr, fmt.Sprintf(format, args...))
	if err == nil && !agreed {
		return errors.New("nothing was changed; answer y, or pass --yes, to go ahead")
	}
	return err
}

// request says who makes a change, for the history. No user's name has a
// colon, so the local account cannot be mistaken for one.
func (s *Session) request() gateway.Request {
	account := os.Getenv("USER")
	if account == "" {
		account = fmt.Sprint(os.Getuid())
	}
	return gateway.Request{Who: "cli:" + account}
}

// bucket looks up the bucket that a NAME argument names.
func (s *Session) bucket(ctx context.Context, arg string) (*meta.Bucket, error) {
	name, err := bucketName(arg)
	if err != nil {
		return nil, err
	}
	s.named = name
	b, err := s.gw.FreshBucket(ctx, name)
	if err != nil {
		return nil, about(name, err)
	}
	return b, nil
}

// prefix resolves a BUCKET[/PREFIX] argument.
func (s *Session) prefix(ctx context.Context, arg string) (*meta.Bucket, string, error) {
	name, prefix := splitPath(arg)
	b, err := s.bucket(ctx, name)
	return b, prefix, err
}

// object resolves a BUCKET/KEY argument.
func (s *Session) object(ctx context.Context, arg string) (*meta.Bucket, string, error) {
	if name, key := splitPath(arg); key == "" {
		return nil, "", s.env.usagef("%q names no key: write %s/KEY", arg, name)
	}
	return s.prefix(ctx, arg)
}
