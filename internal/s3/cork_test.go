package s3

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
)

// The answers follow each other on one connection, so one held back too long would show.
func TestSmallBodiesAreHeldBackAndArriveWhole(t *testing.T) {
	h, held := newSite(t).handler(), make(chan int, 1)
	c := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			h.ServeHTTP(w, r)
			return
		}
		q := newRequest(h, w, r)
		h.answer(q)
		if q.corked == nil {
			held <- 0
		} else {
			held <- len(*q.corked.held)
		}
		q.uncork()
	}), (*httptest.Server).Start).withBuckets()
	for _, size := range []int{minCorked - 1, 4 << 10, maxCorked + 1, maxCorked} {
		path, body := "/plain/"+strconv.Itoa(size), noise(size)
		c.put(path, body)
		c.holds(path, body)
		equal(t, path+" was held back", <-held > 0, minCorked <= size && size <= maxCorked)
	}
}
