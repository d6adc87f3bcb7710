SAMPLE ?= collatz
TARGET := $(or $(CARGO_TARGET_DIR),target)
BIN := $(TARGET)/release

.PHONY: help build run test reference clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

build: ## Build flowc and flowr in target/release
	cargo build --release --locked

run: build ## Build, then compile and run a sample (SAMPLE=name picks another)
	$(BIN)/flowc samples/$(SAMPLE)
	cat samples/$(SAMPLE)/test.stdin 2>/dev/null | \
		$(BIN)/flowr samples/$(SAMPLE)/manifest.json $$(cat samples/$(SAMPLE)/test.args 2>/dev/null)

test: ## Run every test
	cargo test --workspace --locked

reference: ## Rewrite docs/library.md from the functions
	UPDATE_DOCS=1 cargo test --workspace --test it reference

clean: ## Remove what was built
	cargo clean
