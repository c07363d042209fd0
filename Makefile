# `make test` and `make sim` need only Go. docs/contributing.md describes every target.

TAGS ?=
TESTFLAGS ?=
PACKAGES ?= ./...
SEED ?= 1
RUNS ?= 2000
PEER ?=
BENCHFLAGS ?=
ROUNDS ?= 6
CEPH_18_DIR ?= /var/cache/varve-ceph-18

.PHONY: build test test-ceph test-ceph-18 test-cluster sim bench bench-upkeep dist lint apidiff clean

build:
	go build -buildvcs=auto -tags '$(TAGS)' -o bin/varve ./cmd/varve

# Uncached, because Go cannot see that integration/ depends on the binary that it builds.
test:
	go test -count 1 $(TESTFLAGS) $(PACKAGES)

test-ceph:
	scripts/test-ceph $(TESTFLAGS)

test-ceph-18:
	scripts/ceph-18 install '$(CEPH_18_DIR)'
	CEPH_18='$(abspath $(CEPH_18_DIR))' scripts/test-ceph $(TESTFLAGS)

# The test starts a cluster of its own.
test-cluster:
	VARVE_TEST_ROUNDS=$(ROUNDS) go test -tags ceph,throwaway -count 1 -timeout 0 -v -run TestThreeOSDsUnderFaults $(TESTFLAGS) ./integration

sim:
	go run ./cmd/varve-sim --seed $(SEED) --runs $(RUNS)

bench: TAGS = $(if $(PEER),,ceph)
bench: build
	go run ./internal/testing/compare --peer '$(PEER)' $(BENCHFLAGS)

bench-upkeep:
	TAGS='$(TAGS)' scripts/bench-upkeep $(TESTFLAGS)

dist:
	packaging/build dist

lint:
	golangci-lint run ./...
	go vet ./...
	go vet -tags ceph,debian,throwaway ./...

apidiff:
	scripts/apidiff

clean:
	rm -rf bin dist
