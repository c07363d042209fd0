package cli

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"example.com/varve/internal/server"
)

// ServeOptions are the flags of `varve serve`.
type ServeOptions struct {
	Listen          string
	TLSCert, TLSKey string
	Domains         []string
	TrustedProxies  []string
	AdminListen     string
	Pprof           bool
	MaxRequests     int
	ShutdownTimeout string
	StaleWindow     string
	LifecycleDay    string
	GCGrace         string
	ScrubEvery      string
	BackgroundRate  string
}

// Serve opens the store and runs a gateway on it until ctx ends.
func Serve(ctx context.Context, env Env, opts ServeOptions) error {
	config, err := opts.config(env)
	if err != nil {
		return err
	}
	restoreRuntime := server.TuneRuntime(env.Store)
	defer restoreRuntime()
	log, err := env.logger()
	if err != nil {
		return err
	}
	return server.AwaitStore(ctx, log, func() error {
		srv := server.New(config)
		return withSession(ctx, env, env.Store, srv, func(s *Session) error {
			err := srv.Run(ctx, server.Parts{StoreName: s.spec, Gateway: s.gw, Users: s.users, Log: s.log, Listening: s.welcome})
			return adviseListening(err)
		})
	})
}

// adviseListening names the flag to change if a listener could not be opened.
func adviseListening(err error) error {
	failed, ok := errors.AsType[*server.ListenError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, syscall.EADDRINUSE):
		return advised{err, "stop what is listening there, or choose another address with --" + failed.Flag}
	}
	return advised{err, "give --" + failed.Flag + " an address of this machine, as HOST:PORT"}
}

// welcome makes the first user, if the store has none. Its keys go to standard
// output, and never to the log.
func (s *Session) welcome(ctx context.Context, endpoint string) error {
	user, err := s.users.CreateFirst(ctx, FirstUser)
	if user == nil {
		return err
	}
	key := user.Keys[0]
	return s.out.Document(keyRecord{Name: user.Name, AccessKey: key.Access, SecretKey: key.Secret}, fmt.Sprintf(
		"Made the user %s. Its secret key is shown only this once. Try:\n\n"+
			"  AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s aws --endpoint-url %s --region us-east-1 s3 ls",
		user.Name, key.Access, key.Secret, endpoint))
}
