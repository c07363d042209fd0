package s3

import (
	"net/netip"
	"sync"
)

// budget shares out something scarce, such as places for requests, so that no holder can use
// up what the others need.
//
// Up to its limit, anybody may take any amount. Beyond that lies a reserve of half as much, for
// holders who have little: each may have a quarter of the limit, and no more than is left for
// the others. Anonymous clients can come from any number of addresses, so together they get
// only half of the reserve.
type budget struct {
	limit int64

	mu   sync.Mutex
	used int64
	held map[holder]int64
}

// holder is an account, or else the network of an anonymous client.
type holder struct {
	user    string
	network netip.Prefix
}

func holderOf(user string, address netip.Addr) holder {
	if user != "" {
		return holder{user: user}
	}
	// One IPv6 client usually has a whole /64. The error is for an unknown address, and those
	// count as one holder.
	network, _ := address.Prefix(min(address.BitLen(), 64))
	return holder{network: network}
}

func newBudget(limit int64) *budget { return &budget{limit: limit, held: map[holder]int64{}} }

// loan is what one request has taken from a budget. The zero loan is nothing.
type loan struct {
	from   *budget
	holder holder
	amount int64
}

// lend adds n to l, which must be nothing or h's, and reports whether there was room.
func (b *budget) lend(l *loan, h holder, n int64) bool {
	reserve := max(b.limit/2, 4)
	if h.user == "" {
		reserve /= 2
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used+n > b.limit && b.held[h]+n > min(max(b.limit/4, 1), b.limit+reserve-b.used) {
		return false
	}
	b.used += n
	b.held[h] += n
	*l = loan{b, h, l.amount + n}
	return true
}

func (l *loan) repay() {
	b := l.from
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used -= l.amount
	b.held[l.holder] -= l.amount
	if b.held[l.holder] == 0 {
		delete(b.held, l.holder)
	}
	*l = loan{}
}
