package s3

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

func (b *budget) inUse(n int64) func() bool {
	return func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.used == n
	}
}

// fill takes all that h can get.
func (b *budget) fill(h holder) (l loan) {
	for b.lend(&l, h, 1) {
	}
	return l
}

func TestNoHolderUsesUpABudget(t *testing.T) {
	b := newBudget(512)
	loans := []loan{b.fill(holder{user: "greedy"})}
	equal(t, "one holder", loans[0].amount, 512)
	for i := range 1000 {
		loans = append(loans, b.fill(holderOf("", netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}))))
	}
	equal(t, "all anonymous clients together", b.used, 512+128)
	loans = append(loans, b.fill(holder{user: "ann"}), b.fill(holder{user: "bob"}))
	equal(t, "the next two accounts", fmt.Sprint(loans[1001].amount, loans[1002].amount), "64 32")
	for i := range loans {
		loans[i].repay()
	}
	equal(t, "left over", fmt.Sprint(b.used, b.held), "0 map[]")
	equal(t, "one IPv6 network", holderOf("", netip.MustParseAddr("2001:db8::1")), holderOf("", netip.MustParseAddr("2001:db8::2")))
}

func TestOverloadSlowsOnlyThoseWhoCauseIt(t *testing.T) {
	const places = 4
	var h *handler
	c := start(t, func(started *handler) { h = started; h.serving = newBudget(places) })
	eventually(t, "the set-up to end", h.serving.inUse(0))
	var held []net.Conn
	for range places {
		held = append(held, c.sendHead("PUT /plain/k", 1))
	}
	eventually(t, "the requests to arrive", h.serving.inUse(places))
	c.do("GET /plain", "").fails(s3err.SlowDown)
	c.as("bob").do("PUT /bobs", "").is(200)
	for _, conn := range held {
		must(io.WriteString(conn, "x"))
		c.receive(conn).is(200)
	}
	c.holds("/plain/k", "x")
}

func TestLargeDocumentsShareABudget(t *testing.T) {
	var h *handler
	c := start(t, func(started *handler) { h = started })
	small := "<Delete><Object><Key>k</Key></Object></Delete>"
	large := small + strings.Repeat(" ", freeDocument)
	var taken loan
	h.documents.lend(&taken, holder{user: "alice"}, documentBudget)
	c.do("POST /plain?delete", large).fails(s3err.SlowDown)
	c.do("POST /plain?delete", small).is(200)
	c.as("bob").do("PUT /bobs", "").is(200)
	c.as("bob").do("POST /bobs?delete", large).is(200)

	// A stranger is refused before anything is charged, which here would give SlowDown.
	var more loan
	h.documents.lend(&more, holder{user: "bob"}, documentBudget/4)
	c.as("bob").do("POST /plain?delete", large).fails(s3err.AccessDenied)
	c.as("bob").do("PUT /plain/k?tagging", large).fails(s3err.AccessDenied)
	c.as("bob").do("POST /plain?delete", small).is(200).lists("Error/Code", "AccessDenied")

	taken.repay()
	more.repay()
	c.do("POST /plain?delete", large).is(200)
	eventually(t, "the budget to be given back", h.documents.inUse(0))
}
