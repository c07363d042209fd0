package maintenance

import (
	"context"
	"slices"
)

// Pass runs a job now, however recently it has run.
func (l *Loop) Pass(ctx context.Context, name Name) error {
	jobs := l.jobs()
	j := jobs[slices.IndexFunc(jobs, func(j *job) bool { return j.name == name })]
	j.every = 0
	_, err := l.runIfDue(ctx, j)
	return err
}
