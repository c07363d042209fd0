# `make test` and `make sim` need only Go. docs/contributing.md describes every target.

TAGS ?=
TESTFLAGS ?=
SEED ?= 1
RUNS ?= 2000
PEER ?=
BENCHFLAGS ?=

.PHONY: build test test-ceph sim bench dist lint clean

build:
	go build -buildvcs=auto -tags '$(TAGS)' -o bin/varve ./cmd/varve

# Uncached, because Go cannot see that integration/ depends on the binary that it builds.
test:
	go test -count 1 $(TESTFLAGS) ./...

test-ceph:
	scripts/test-ceph $(TESTFLAGS)

sim:
	go run ./cmd/varve-sim --seed $(SEED) --runs $(RUNS)

bench: TAGS = $(if $(PEER),,ceph)
bench: build
	go run ./internal/bench/compare --peer '$(PEER)' $(BENCHFLAGS)

dist:
	packaging/build dist

lint:
	golangci-lint run ./...
	go vet ./...
	go vet -tags ceph,debian,throwaway ./...

clean:
	rm -rf bin dist
