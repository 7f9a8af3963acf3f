PREFIX ?= /usr/local
GO ?= go
GOLANGCI_LINT ?= golangci-lint
# Flags and section names for `make bench`; see docs/performance.md.
BENCH ?=
# How long `make chaos` and `make soak` run.
DURATION ?= 30m

# The race detector needs cgo, and so a C compiler.
RACE = $(shell command -v $(firstword $(shell $(GO) env CC)) >/dev/null 2>&1 && echo -race)

.PHONY: build test lint bench chaos soak install demo docs clean

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/picket ./cmd/picket

test:
	@test -n "$(RACE)" || echo "No C compiler found: testing without the race detector."
	CGO_ENABLED=$(if $(RACE),1,0) $(GO) test $(RACE) -timeout 15m ./...
# Under the race detector the simulator runs only a few of its seeds.
	$(if $(RACE),$(GO) test -timeout 15m ./sentinel/internal/sim)

lint:
	$(GO) vet ./...
	$(GOLANGCI_LINT) run ./...

bench:
	$(GO) run ./internal/bench $(BENCH)

chaos:
	PICKET_CHAOS_DURATION=$(DURATION) $(GO) test ./internal/e2e -run '^TestChaos' -count=1 -v -timeout 0

soak:
	PICKET_SOAK_DURATION=$(DURATION) $(GO) test ./internal/e2e -run '^TestSoak' -count=1 -v -timeout 0

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/picket "$(DESTDIR)$(PREFIX)/bin/picket"

demo: build
	bin/picket demo

# Regenerates docs/reference from the tables in the code.
docs:
	PICKET_UPDATE_DOCS=1 $(GO) test -count=1 -run '^TestReference' ./sentinel/internal/api ./sentinel/internal/config ./replstream/internal/node

clean:
	rm -rf bin dist
