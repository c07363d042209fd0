package server

import (
	"context"
	"time"

	"example.com/varve/internal/maintenance"
)

// jobsTimeout is how long a server that is stopping waits for its background jobs.
const jobsTimeout = 10 * time.Second

// startJobs starts the background work, which ends with ctx. It returns a
// function that waits for it to end, for jobsTimeout at most.
func (s *Server) startJobs(ctx context.Context) (wait func()) {
	if s.config.Jobs.Rate == 0 {
		return func() {}
	}
	s.config.Jobs.Load = s.Load
	loop, done := maintenance.New(s.gw, s.config.Jobs), make(chan struct{})
	s.metrics.registry.MustRegister(loop)
	go func() {
		defer close(done)
		loop.Run(ctx)
	}()
	return func() {
		select {
		case <-done:
		case <-time.After(jobsTimeout):
			s.log.Warn().Msg("left a background job to the next gateway")
		}
	}
}
