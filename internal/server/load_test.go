package server

import (
	"net/http"
	"testing"
	"time"
)

func TestARunningRequestIsLoad(t *testing.T) {
	s := New(Config{})
	s.load.watch(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		s.load.busySince = s.load.busySince.Add(-time.Hour)
		s.load.begin() // one that overlaps adds no time
		s.load.end()
		if load := s.Load(); load.Requests != 1 || load.Busy.Truncate(time.Hour) != time.Hour {
			t.Errorf("during the request, the load is %+v", load)
		}
	})).ServeHTTP(nil, nil)
	if load := s.Load(); load.Requests != 2 || load.Busy.Truncate(time.Hour) != time.Hour || s.Load() != load {
		t.Errorf("after the request, the load is %+v, and then %+v", load, s.Load())
	}
}
