package server

import (
	"net/http"
	"sync"
	"time"

	"example.com/varve/internal/maintenance"
)

// loadMeter measures the S3 requests for the background jobs, which give way to them.
type loadMeter struct {
	mu        sync.Mutex
	total     maintenance.Load
	inFlight  int
	busySince time.Time
}

func (m *loadMeter) watch(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.begin()
		defer m.end()
		next.ServeHTTP(w, r)
	})
}

func (m *loadMeter) begin() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.inFlight == 0 {
		m.busySince = time.Now()
	}
	m.inFlight++
}

func (m *loadMeter) end() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total.Requests++
	m.inFlight--
	if m.inFlight == 0 {
		m.total.Busy += time.Since(m.busySince)
	}
}

// Load returns what the server has served so far, with the time of the requests that still run.
func (s *Server) Load() maintenance.Load {
	m := &s.load
	m.mu.Lock()
	defer m.mu.Unlock()
	load := m.total
	if m.inFlight > 0 {
		load.Busy += time.Since(m.busySince)
	}
	return load
}
