PREFIX ?= /usr/local
PLATFORMS ?= darwin-arm64 darwin-amd64 linux-arm64 linux-amd64
DEB_ARCH ?= amd64
export CGO_ENABLED = 0

# A tag v1.2.3 gives 1.2.3, and the fourth commit after it 1.2.3+4.gabcdef0.
ifndef VERSION
VERSION := $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed -E 's/^v//; s/-([0-9]+)-g/+\1.g/')
endif
COMMIT := $(shell git describe --always --abbrev=40 --dirty --exclude '*' 2>/dev/null)
RELEASE = $(or $(VERSION),0.0.0)
STAMP = -X example.org/ivy/internal/cli.release=$(RELEASE) -X example.org/ivy/internal/cli.commit=$(COMMIT)

.PHONY: build test sim membership chaos race torture fuzz cluster arm64 demo lint generate install uninstall dist deb clean FORCE

build:
	go build -ldflags '$(STAMP)' -o bin/ ./cmd/...

test:
	go test -timeout 18m ./...

sim:
	go test ./internal/testing/sim -run Histories -v -timeout 0 -histories 100000

membership:
	go test ./internal/testing/membership -run Histories -v -timeout 0 -histories 100000

chaos:
	go test ./internal/testing/chaos -run Chaos -count=1 -v -timeout 0 -seeds 200 $(CHAOSFLAGS)

# GOFLAGS reaches the tests that build ivy, so their daemons are checked too. Nobody
# reads a daemon's standard error, so reports go to files, and any file fails the run.
race:
	reports=$$(mktemp -d) && chmod 1777 "$$reports" && trap 'rm -rf "$$reports"' EXIT; \
	CGO_ENABLED=1 GOFLAGS="$$GOFLAGS -race" GORACE="atexit_sleep_ms=0 log_path=$$reports/race" IVY_TEST_BIN= \
		go test -count=1 -p 1 -timeout 2h $(or $(PACKAGES),./...); status=$$?; \
	if cat "$$reports"/race.* 2>/dev/null; then exit 1; fi; exit $$status

torture:
	IVY_TORTURE=1000 IVY_HOOK_KILLS=200 go test ./cmd/ivy -run 'TestTorture|TestHooksMissNothing|TestPowerCut|TestFailureAtEach' -count=1 -timeout 2h -v

fuzz:
	scripts/fuzz.sh $(FUZZTIME)

# Needs root, for network namespaces.
cluster:
	IVY_CLUSTER=1 go test -count=1 -p 1 -timeout 60m -v ./internal/testing/cluster ./internal/testing/netlab

# Needs qemu-user.
arm64: build bin/linux-arm64
	scripts/arm64.sh bin/linux-arm64/ivy bin/ivy

demo: build
	scripts/demo.sh bin/ivy $(DIR)

lint:
	golangci-lint run ./...

generate:
	go test ./internal/cli -run '^TestGenerated$$' -update

install: build
	packaging/install.sh bin '$(PREFIX)' '$(DESTDIR)'

uninstall:
	packaging/install.sh --remove '$(PREFIX)' '$(DESTDIR)'

dist: $(PLATFORMS:%=bin/%) deb
	for platform in $(PLATFORMS); do packaging/tarball.sh $(RELEASE) $$platform || exit; done
	cd dist && shasum -a 256 ivy-$(RELEASE)-*.tar.gz ivy-fs_$(RELEASE)_*.deb >SHA256SUMS

deb: bin/linux-$(DEB_ARCH)
	packaging/deb.sh $(RELEASE) $(DEB_ARCH)

$(addprefix bin/,$(sort $(PLATFORMS) linux-$(DEB_ARCH))): bin/%: FORCE
	GOOS=$(word 1,$(subst -, ,$*)) GOARCH=$(word 2,$(subst -, ,$*)) go build -ldflags '-s -w $(STAMP)' -o $@/ ./cmd/...

clean:
	rm -rf bin dist

.PHONY: bench bench-rows

bench: build
	go build -o bin/ ./internal/testing/bench
	PATH="$(CURDIR)/bin:$$PATH" bin/bench $(BENCHFLAGS) $(ROW)

bench-rows:
	@go run ./internal/testing/bench -list
