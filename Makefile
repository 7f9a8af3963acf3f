PREFIX ?= /usr/local
GO ?= go
GOLANGCI_LINT ?= golangci-lint
# Flags and section names for `make bench`; see docs/performance.md.
BENCH ?=
# How long `make chaos` and `make soak` run.
DURATION ?= 30m
# How many seeds `make seeds` runs.
SEEDS ?= 200000
# What `make dist` builds, and where it puts the archives.
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST ?= dist
VERSION ?= $(shell sed -n 's/^var Version = "\(.*\)"/\1/p' internal/version/version.go)

# Building, linting and testing with the same flags compiles each package once.
export CGO_ENABLED := 0
export GOFLAGS := $(sort -trimpath $(shell $(GO) env GOFLAGS))

# The race detector needs cgo, and so a C compiler.
RACE = $(shell command -v $(firstword $(shell $(GO) env CC)) >/dev/null 2>&1 && echo -race)
TEST = $(GO) test -vet=off -timeout 15m
RACED_TEST = $(if $(RACE),CGO_ENABLED=1) $(TEST) $(RACE)
RACED_E2E = ^Test(Chaos|Soak|KilledPrimary.*|SwitchoverLosesNothing|LaggingFavourite.*|RuntimeChanges.*|SentinelsMeet.*|SIGTERM.*|GoRedisWithTLS.*|ProxySessionsMove.*|ProxyFollowsAMigration)$$

.PHONY: build quick test lint bench seeds chaos soak workers model mutants install dist demo docs clean

build:
	$(GO) build -o bin/picket ./cmd/picket

# The pure and unit tests. -short skips whatever starts a fleet.
quick:
	$(TEST) -short $$($(GO) list ./... | grep -v /test/)
	$(TEST) ./test/compat -run '^TestLayout'

test:
	@test -n "$(RACE)" || echo "No C compiler found: testing without the race detector."
	$(RACED_TEST) $$($(GO) list ./... | grep -v -e /test/e2e -e /test/compat)
# The race detector makes whole fleets five times dearer, so it gets the simulator's
# first seeds and the end-to-end tests with the most going on. All then run without it.
	$(if $(RACE),$(RACED_TEST) ./test/e2e -run '$(RACED_E2E)' -args -test.parallel 3)
	$(TEST) -p 1 ./test/e2e/... $(if $(RACE),./sentinel/internal/sim)
	$(if $(RACE),$(TEST) -run TestCrashAtEveryChange ./sentinel ./replstream/internal/aof ./replstream/internal/node)
# Never cached, since the result depends on git's history too.
	$(TEST) -count=1 ./test/compat
# A module of its own, which keeps Chromium's and Kubernetes's libraries out of this one.
	cd test/ops && $(TEST) -count=1 ./...

lint:
	$(GO) vet ./...
	$(GOLANGCI_LINT) run ./...

bench:
	$(GO) run ./test/bench $(BENCH)

# All variants run side by side, so that the whole takes DURATION.
seeds:
	GOGC=400 $(GO) test ./sentinel/internal/sim -run TestSeeds -count=1 -v -timeout 0 -seeds $(SEEDS)

chaos:
	PICKET_CHAOS_DURATION=$(DURATION) $(GO) test ./test/e2e -run '^TestChaos' -count=1 -v -timeout 0 -args -test.parallel 16

soak:
	PICKET_SOAK_DURATION=$(DURATION) $(GO) test ./test/e2e -run '^TestSoak' -count=1 -v -timeout 0

# Real job queues and clients, through 20 switchovers and 5 crashes.
workers:
	$(GO) test ./test/e2e/queues -run '^TestWorkers' -count=1 -v -timeout 0 -args -switchovers 20 -crashes 5

# Searches the models of the voting and lease rules. It needs Spin and gcc.
model:
	test/model/check.sh

# Turns off each safety rule in turn, and fails unless a test notices.
mutants:
	$(GO) run ./test/mutants

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/picket "$(DESTDIR)$(PREFIX)/bin/picket"

dist:
	mkdir -p "$(DIST)"
	set -e; stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=picket-$(VERSION)-$$os-$$arch; \
		GOOS=$$os GOARCH=$$arch $(GO) build -o "$$stage/$$name/picket" \
			-ldflags '-s -w -X github.com/picket-ha/picket/internal/version.Version=$(VERSION)' ./cmd/picket; \
		cp -R LICENSE $(wildcard README.md) docs deploy "$$stage/$$name"; \
		tar -czf "$(DIST)/$$name.tar.gz" -C "$$stage" "$$name"; \
	done
	cd "$(DIST)" && $$(command -v sha256sum || echo shasum -a 256) picket-$(VERSION)-*.tar.gz >SHA256SUMS

demo: build
	bin/picket demo

# Regenerates docs/reference from the tables in the code.
docs:
	PICKET_UPDATE_DOCS=1 $(GO) test -count=1 -run '^TestReference' ./sentinel/internal/api ./sentinel/internal/config ./replstream/internal/node

clean:
	rm -rf bin dist
