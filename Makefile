# `make demo` and `make test` need only this checkout; the first build takes a while.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.NOTPARALLEL:

TARGET = $(shell cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
# Their program, which is run without cargo so that another cargo can work meanwhile.
CLUSTER_TESTS = $(or $(shell cargo test --locked --package tailrace-e2e --test cluster --no-run --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p'),$(error the cluster tests do not build))
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/tailrace
VENV := $(CACHE)/venv
MEASURE = PATH=$(TARGET)/release:$(VENV)/bin:$$PATH e2e/rig/services $(VENV)/bin/python bench/measure.py
IMAGE ?= tailrace:0.1.0
SAMPLE := config/samples/pandemic
SCRIPTS = .ci/run packaging/image packaging/dist e2e/run e2e/stories e2e/with-lint e2e/node e2e/src/load.sh fuzz/run fuzz/instrument $(addprefix e2e/rig/,env install cluster node image kafka kafka-image services connectors certificates secured-kafka) bench/peers/start
# Real input files, which are no part of the repository. Tests that read them are skipped where they are absent.
export TAILRACE_DATA ?= $(abspath ../shared/data)

.PHONY: help demo build test test-long brokers lint engine unit integration e2e fuzz bench bench-peers bench-broker bench-cluster bench-simulation release crds image dist licences tools prepared

help: ## Lists these targets
	@sed -n 's/^\([-a-z0-9]*\):.*## /\1\t/p' Makefile | expand -t 18

demo: build ## Runs the pandemic sample without a cluster
	$(TARGET)/debug/tailrace run -f $(SAMPLE) --input reports=$(SAMPLE)/data/reports \
	  --input countries=$(SAMPLE)/data/countries.csv --input codes=$(SAMPLE)/data/codes.csv \
	  --input weather=$(SAMPLE)/data/weather

build: ## Builds the binary, unoptimized
	cargo build --locked

# Downloads and tests with servers often wait, which leaves time for the builds and for the lints.
test: ## Installs what the tests need, and runs those that every change needs
	$(MAKE) prepared integration
	$(MAKE) e2e WRAPPER=e2e/with-lint

test-long: ## Runs the tests that take too long for every change
	$(MAKE) brokers
	$(MAKE) e2e ONLY=long

brokers: ## Runs two workers on three brokers through their failures
	e2e/rig/install services
	. e2e/rig/env && TAILRACE_TEST_KAFKA=127.0.0.1:19401,127.0.0.1:19402,127.0.0.1:19403 \
	  cargo test --locked --test cli -- --ignored --nocapture --test-threads 1 services::failures::

lint: licences $(VENV)/ready ## Checks format, style, imports and licences
	cargo fmt --all --check
	$(VENV)/bin/python tools/circles.py
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(VENV)/bin/shellcheck --external-sources --source-path=SCRIPTDIR $(SCRIPTS)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

engine: ## Runs the engine's cases and property tests, which need no connector, operator or binary
	cargo test --locked --test engine

unit: $(VENV)/ready ## Runs the tests that need no server
	PATH=$(VENV)/bin:$$PATH cargo test --locked -- --skip services::

integration: $(VENV)/ready ## Runs all tests but those on a cluster, with Apache Kafka, databases, queues and S3
	PATH=$(VENV)/bin:$$PATH e2e/rig/services e2e/rig/connectors cargo test --locked --no-fail-fast -- --test-threads 4

e2e: build $(VENV)/ready ## Runs the tests on a new kind cluster, or without Docker on the rig's
	PATH=$(VENV)/bin:$$PATH e2e/run $(TARGET)/debug/tailrace $(WRAPPER) e2e/stories $(CLUSTER_TESTS) $(ONLY)

fuzz: ## Fuzzes each parser for ten minutes
	RUSTC_WORKSPACE_WRAPPER=$(abspath fuzz/instrument) cargo build --locked --workspace --bin tailrace-fuzz
	fuzz/run $(TARGET)/debug/tailrace-fuzz 600 $(ONLY)

release: ## Builds the binary and the measuring tools, optimized
	cargo build --locked --release --workspace --exclude tailrace-fuzz

bench: bench-peers bench-broker bench-cluster bench-simulation ## Takes all measurements

bench-peers: release $(VENV)/ready ## Measures Tailrace beside Kafka Streams, Flink and Spark, and writes that into the docs
	$(MEASURE) --peers | tee $(TARGET)/peers.jsonl
	$(VENV)/bin/python bench/report.py <$(TARGET)/peers.jsonl

bench-broker: release $(VENV)/ready ## Measures growth, the samples, the lake and the limits
	$(MEASURE) $(ONLY)

bench-cluster: release ## Measures latency, failover, scaling and the operator on a new cluster
	e2e/run $(TARGET)/release/tailrace $(TARGET)/release/bench-cluster $(ONLY)

bench-simulation: release ## Compares the autoscaler with three others, and draws docs/autoscaling.svg
	$(TARGET)/release/bench-simulation docs/autoscaling.svg

crds: build ## Writes the CustomResourceDefinitions, the schema for editors and the reference from the types in api/
	$(TARGET)/debug/tailrace crds --into crds
	$(TARGET)/debug/tailrace crds --into charts/tailrace/files
	$(TARGET)/debug/tailrace crds --as json-schema >config/schema.json
	$(TARGET)/debug/tailrace crds --as markdown >docs/reference.md

image: ## Builds the container image with Docker
	docker build --tag $(IMAGE) .

dist: release ## Writes the binary, the image, the chart and install.yaml to dist/
	packaging/dist $(TARGET)/release/tailrace $(IMAGE) dist

licences: ## Checks the dependencies' licences with cargo-deny
	export PATH=$$PATH:$(CACHE)/deny/bin; \
	command -v cargo-deny || micromamba create --quiet --yes --prefix $(CACHE)/deny --channel conda-forge cargo-deny; \
	cargo deny --locked check licenses sources

tools: $(VENV)/ready
	e2e/rig/install services
	e2e/rig/install connectors
	docker info >/dev/null 2>&1 || e2e/rig/install cluster

prepared:
	$(MAKE) tools & status=0; cargo test --locked --no-run || status=$$?; wait $$!; exit $$status

$(VENV)/ready: requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --requirement requirements.txt
	touch $@
