SAMPLE ?= collatz
TARGET := $(or $(CARGO_TARGET_DIR),target)
BIN := $(TARGET)/release
export FLOW_WASM_CARGO ?= $(CURDIR)/.setup/wasm-cargo

.PHONY: help setup setup-wasm build run test reference clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

setup: ## Install what is missing of Rust's WASM target and the tools that tests need
	@.setup/install --tests

setup-wasm:
	@.setup/install

build: ## Build flowc and flowr in target/release
	cargo build --release --locked

run: setup-wasm build ## Build, then compile and run a sample (SAMPLE=name picks another)
	$(BIN)/flowc samples/$(SAMPLE)
	cat samples/$(SAMPLE)/test.stdin 2>/dev/null | \
		$(BIN)/flowr samples/$(SAMPLE)/manifest.json $$(cat samples/$(SAMPLE)/test.args 2>/dev/null)

test: setup ## Run every test
	cargo test --workspace --locked

reference: ## Rewrite docs/library.md from the functions
	UPDATE_DOCS=1 cargo test --workspace --test it reference

clean: ## Remove what was built
	cargo clean
