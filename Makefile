# `make demo` and `make test` need only this checkout; the first build takes a while.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.NOTPARALLEL:

TARGET = $(shell cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/tailrace
VENV := $(CACHE)/venv
IMAGE ?= tailrace:0.1.0
SAMPLE := config/samples/pandemic
SCRIPTS = .ci/run e2e/run $(addprefix e2e/rig/,env install cluster node image kafka kafka-image services) bench/peers/start
# Real input files, which are no part of the repository. Tests that read them are skipped where they are absent.
export TAILRACE_DATA ?= $(abspath ../shared/data)

.PHONY: help demo build test lint unit integration e2e bench crds image

help: ## Lists these targets
	@sed -n 's/^\([a-z0-9]*\):.*## /\1\t/p' Makefile | expand -t 14

demo: build ## Runs the pandemic sample without a cluster
	$(TARGET)/debug/tailrace run -f $(SAMPLE) --input reports=$(SAMPLE)/data/reports \
	  --input countries=$(SAMPLE)/data/countries.csv --input codes=$(SAMPLE)/data/codes.csv \
	  --input weather=$(SAMPLE)/data/weather

build: ## Builds the binary, unoptimized
	cargo build --locked

test: lint integration e2e ## Installs what the tests need and runs them all

lint: $(VENV)/ready ## Checks format and style
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(VENV)/bin/shellcheck --external-sources --source-path=SCRIPTDIR $(SCRIPTS)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

unit: ## Runs the tests that need no server
	cargo test --locked -- --skip services::

integration: ## Runs all tests but those on a cluster, with Apache Kafka and PostgreSQL
	e2e/rig/services cargo test --locked --no-fail-fast

e2e: build ## Runs the tests on a new kind cluster, or without Docker on the rig's
	e2e/run $(TARGET)/debug/tailrace

bench: $(VENV)/ready ## Measures Tailrace, and Kafka Streams beside it
	cargo build --locked --release --workspace
	PATH=$(TARGET)/release:$$PATH e2e/rig/services $(VENV)/bin/python bench/measure.py $(BENCH)

crds: build ## Writes the CustomResourceDefinitions from the types in api/
	$(TARGET)/debug/tailrace crds --into crds
	$(TARGET)/debug/tailrace crds --into charts/tailrace/files

image: ## Builds the container image with Docker
	docker build --tag $(IMAGE) .

$(VENV)/ready: requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --requirement requirements.txt
	touch $@
