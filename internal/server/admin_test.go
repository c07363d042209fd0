package server

import (
	"fmt"
	"path/filepath"
	"testing"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/gateway"
)

func TestReadinessAsksTheStore(t *testing.T) {
	t.Parallel()
	store, err := backend.Open(t.Context(), filepath.Join(t.TempDir(), "store"), backend.Options{})
	must(t, err)
	gw, err := gateway.Open(t.Context(), store, gateway.Options{})
	must(t, err)
	s := &Server{gw: gw}
	must(t, s.ready(t.Context()), store.Close())
	contains(t, fmt.Sprint(s.ready(t.Context())), "the store does not answer")
	must(t, gw.Close(t.Context()))
}
