# Only Go and make are needed to build, run the demo and test.
VERSION ?= $(shell git describe --tags --match 'v*' 2>/dev/null || echo v0.0.0-dev)
LDFLAGS := -X github.com/ucdn/ucdn/internal/version.stamped=$(VERSION)
LINT_VERSION := v2.15.0
LINT := .tools/golangci-lint-$(LINT_VERSION)

.PHONY: build demo test race lint generate bench bench-route soak dist clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '$(LDFLAGS)' -o ucdn ./cmd/ucdn

demo: build
	./ucdn demo

# Tests of the built binary change with files that go test cannot see, hence -count=1.
test:
	go test -count=1 ./...

race:
	go test -race . ./capacity/... ./router/... ./internal/...

lint: $(LINT)
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}/*.go' ./...)); test -z "$$unformatted" || { echo "not gofmt-clean: $$unformatted"; exit 1; }
	go vet ./...
	$(LINT) run ./...

$(LINT):
	GOBIN=$(CURDIR)/.tools go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv .tools/golangci-lint $@

# Rewrites the JSON Schema and the key reference from the config's struct tags.
generate:
	go test ./internal/config -run Generated -update

bench: build
	go run ./bench -ucdn ./ucdn

bench-route:
	go test ./router -run '^$$' -bench 'Route$$|Compile' -count 3
	go test ./router -run '^$$' -bench RouteParallel -cpu 1,2 -count 3

soak:
	go test ./test/faults -run '^$$' -bench Soak -benchtime 1x -v -timeout 20m

dist:
	packaging/dist.sh '$(VERSION)' '$(LDFLAGS)'

clean:
	rm -rf ucdn dist .tools
