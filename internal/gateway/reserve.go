package gateway

import (
	"context"

	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/lease"
)

// reserve is leases.Take, except that it does not queue behind a renewal
// that is known to hang. Waiting writes would leave no room for reads.
func (g *Gateway) reserve(ctx context.Context) (*lease.Reservation, error) {
	if g.stalls != nil {
		if reservation := g.leases.TryTake(); reservation != nil {
			return reservation, nil
		}
		if err := g.stalls.Admit(names.Writers); err != nil {
			return nil, err
		}
	}
	return g.leases.Take(ctx)
}
