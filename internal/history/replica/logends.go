package replica

import (
	"context"
	"fmt"
	"slices"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
)

// checkLogEnds fails if the source's logs have lost an entry that the checkpoint recorded as a
// log's end. It then records the current ends, and saves the checkpoint if keep is set.
// Otherwise they are stored with the next save.
func (p *pass) checkLogEnds(ctx context.Context, keep bool) error {
	chain, err := p.Source.Index.Shards(ctx, p.source.ID)
	if err != nil {
		return err
	}
	var ends []shard.LogPoint
	unmoved := map[shard.LogPoint]bool{}
	for _, h := range chain {
		if end, ok := h.LogEnd(); ok {
			ends, unmoved[end] = append(ends, end), true
		}
	}
	if slices.Equal(ends, p.Ends) {
		return nil
	}
	for _, end := range p.Ends {
		if !unmoved[end] {
			if err := p.verify(ctx, end); err != nil {
				return err
			}
		}
	}
	p.Ends = ends
	if !keep {
		return nil
	}
	return p.save(ctx)
}

func (p *pass) verify(ctx context.Context, end shard.LogPoint) error {
	if lost, err := p.Source.Index.Lost(ctx, p.source.ID, end); !lost {
		return err
	}
	return fmt.Errorf("%w: the source's log has lost its entry %s, as when a store is put back from a backup", gateway.ErrDiverged, end.LSN)
}
