PREFIX ?= /usr/local
export CGO_ENABLED = 0

.PHONY: build test demo lint clean

build:
	go build -o bin/ ./cmd/...

test:
	go test -timeout 18m ./...

demo: build
	scripts/demo.sh bin/ivy $(DIR)

lint:
	golangci-lint run ./...

clean:
	rm -rf bin dist
