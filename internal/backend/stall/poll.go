package stall

import (
	"context"
	"time"

	"example.com/varve/rados"
)

const (
	// pageRows bounds what one read brings, since a bucket's record can take a megabyte.
	pageRows = 128
	// pagePause is added to the time until the next poll for each further page that
	// was copied, so that a large object that keeps changing is not read without rest.
	pagePause = 250 * time.Millisecond * pageRows / rados.MaxScan
)

// poll keeps the copy current until ctx ends. During a stall its read is the
// one that stays pending, and whose answer ends the stall.
func (o *object) poll(ctx context.Context) {
	for ctx.Err() == nil {
		next := o.rt.Uptime() + pollEvery
		res, err := o.read(ctx, &rados.ReadOp{}) // read has noted a failure, and the next round tries again
		if err == nil && o.needsCopying(res.Version) {
			next += time.Duration(o.copyRows(ctx)-1) * pagePause
		}
		_ = o.rt.Sleep(ctx, next-o.rt.Uptime()) // the loop notices the end of ctx
	}
}

func (o *object) needsCopying(version uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.rows.window > 0 && (o.rows.copied == nil || o.rows.copied.version != version || o.rows.written)
}

// copyRows copies the object's rows, up to copyBudget, and returns the number of reads.
func (o *object) copyRows(ctx context.Context) (reads int) {
	all := listing{sent: o.rt.Uptime()}
	scan := rados.Scan{After: o.rows.after, Limit: pageRows}
	for size := 0; !all.whole && size < copyBudget; {
		res, err := o.read(ctx, &rados.ReadOp{Scans: []rados.Scan{scan}})
		reads++
		if err != nil {
			return reads // the old copy stands
		}
		if reads == 1 {
			all.version = res.Version
		}
		page := res.Pages[0]
		all.whole = !page.More || len(page.Rows) == 0
		for _, row := range page.Rows {
			if size >= copyBudget {
				all.whole = false
				break
			}
			all.rows, scan.After = append(all.rows, row), row.Name
			size += cost(row.Name, row.Value)
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.rows.noteListing(&all, o.rt.Uptime())
	return reads
}
