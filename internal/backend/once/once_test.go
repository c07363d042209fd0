package once_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// scripted gives its answers to writes in turn, and then the last one for ever.
type scripted struct {
	rados.Store
	answers []error
	writes  int
}

func (s *scripted) Write(context.Context, string, *rados.WriteOp) error {
	s.writes++
	return s.answers[min(s.writes, len(s.answers))-1]
}

type sleepless struct{ rt.Runtime }

func (sleepless) Sleep(context.Context, time.Duration) error { return nil }

func TestDo(t *testing.T) {
	guard, unknown := rados.ErrGuard, rados.ErrUnknown
	for name, c := range map[string]struct {
		answers        []error
		resend         bool
		outcome        once.Outcome
		checkErr       error
		want           error
		writes, checks int
	}{
		"success costs nothing":            {answers: []error{nil}, writes: 1},
		"a full store needs no check":      {answers: []error{rados.ErrNoSpace}, want: rados.ErrNoSpace, writes: 1},
		"a guard failed by the write":      {answers: []error{guard}, outcome: once.Applied, writes: 1, checks: 1},
		"an object made by the write":      {answers: []error{rados.ErrExists}, outcome: once.Applied, writes: 1, checks: 1},
		"a conflict":                       {answers: []error{guard}, outcome: once.Superseded, want: guard, writes: 1, checks: 1},
		"a refusal with nothing in flight": {answers: []error{guard}, outcome: once.NotYet, want: guard, writes: 1, checks: 1},
		"evidence that was pushed out":     {answers: []error{guard}, outcome: once.Forgotten, want: unknown, writes: 1, checks: 1},
		"an object that has gone":          {answers: []error{rados.ErrNotFound}, checkErr: rados.ErrNotFound, want: unknown, writes: 1, checks: 1},
		"evidence out of reach":            {answers: []error{guard}, checkErr: rados.ErrUnavailable, want: unknown, writes: 1, checks: 8},
		"a lost reply, not sent again":     {answers: []error{unknown, nil}, want: unknown, writes: 1},
		"a lost write":                     {answers: []error{unknown, rados.ErrUnavailable, nil}, resend: true, writes: 3},
		"a lost reply":                     {answers: []error{unknown, guard}, resend: true, outcome: once.Applied, writes: 2, checks: 1},
		"a lost write and a conflict":      {answers: []error{unknown, guard}, resend: true, outcome: once.Superseded, want: guard, writes: 2, checks: 1},
		"a refusal with a copy in flight":  {answers: []error{unknown, guard}, resend: true, outcome: once.NotYet, want: unknown, writes: 2, checks: 1},
	} {
		t.Run(name, func(t *testing.T) {
			store, checks := &scripted{answers: c.answers}, 0
			write := once.Write{Object: "o", Op: &rados.WriteOp{}, Resend: c.resend, Check: func(context.Context) (once.Outcome, error) {
				checks++
				return c.outcome, c.checkErr
			}}
			err := write.Do(t.Context(), store, sleepless{rt.System()})
			if !errors.Is(err, c.want) || errors.Is(err, unknown) && errors.Is(err, guard) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			if store.writes != c.writes || checks != c.checks {
				t.Errorf("%d writes and %d checks, want %d and %d", store.writes, checks, c.writes, c.checks)
			}
		})
	}
}

func TestTrail(t *testing.T) {
	var trail once.Trail
	for revision := uint64(1); revision <= 5; revision++ {
		trail = trail.With(100+revision, 3)
	}
	for _, c := range []struct {
		token, revision uint64
		want            once.Outcome
	}{
		{105, 5, once.Applied}, {103, 3, once.Applied}, {7, 4, once.Superseded}, {102, 2, once.Forgotten}, {7, 6, once.NotYet},
	} {
		if got := trail.Outcome(c.token, c.revision, 5); got != c.want {
			t.Errorf("token %d for revision %d: got %d, want %d", c.token, c.revision, got, c.want)
		}
	}
}
