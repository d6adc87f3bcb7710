SAMPLE ?= changelog
SECONDS ?= 60
PREFIX ?= $(HOME)/.local
TARGET := $(or $(CARGO_TARGET_DIR),target)
BIN := $(TARGET)/release
WASM_STDLIB := $(TARGET)/lib/flow/flowstdlib.wasm
VERSION = $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
ARCHIVE = flow-$(VERSION)-$(shell rustc --print host-tuple)
export FLOW_WASM_CARGO ?= $(CURDIR)/.setup/wasm-cargo

.PHONY: help setup setup-wasm build wasm-stdlib run test soak fuzz bench install dist reference clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile

setup: ## Install what is missing of Rust's WASM target and the tools that tests need
	@.setup/install --tests

setup-wasm:
	@.setup/install

build: ## Build flowc and flowr in target/release
	cargo build --release --locked

wasm-stdlib: setup-wasm ## Build the library as WASM, for flowr --wasm
	CARGO_PROFILE_RELEASE_LTO=true CARGO_PROFILE_RELEASE_CODEGEN_UNITS=1 CARGO_PROFILE_RELEASE_STRIP=true \
		"$(FLOW_WASM_CARGO)" build --release --locked --target wasm32-unknown-unknown \
		--manifest-path flowstdlib/wasm/Cargo.toml --target-dir $(TARGET)/wasm
	mkdir -p $(dir $(WASM_STDLIB))
	cp $(TARGET)/wasm/wasm32-unknown-unknown/release/flowstdlib_wasm.wasm $(WASM_STDLIB)

run: setup-wasm build ## Build, then compile and run a sample (SAMPLE=name picks another)
	$(if $(wildcard samples/$(SAMPLE)/Makefile),.setup/install --tests && $(MAKE) -C samples/$(SAMPLE))
	$(BIN)/flowc samples/$(SAMPLE)
	cd samples/$(SAMPLE) && cat test.stdin 2>/dev/null | \
		"$(abspath $(BIN))/flowr" manifest.json $$(cat test.args 2>/dev/null)

test: setup wasm-stdlib ## Run every test
	XDG_CACHE_HOME="$(abspath $(TARGET))/tmp/cache" cargo test --workspace --locked

soak: ## Check the scheduler's properties on fresh seeds for SECONDS (SEED=n repeats a failure)
	$(if $(SEED),FLOW_SOAK_SEED=$(SEED),FLOW_SOAK_SECONDS=$(SECONDS)) \
		cargo test --release --locked -p flowr --lib scheduler::tests -- --nocapture --test-threads 3

fuzz: ## Fuzz the parsers side by side for SECONDS (ONLY="csv json" picks some)
	XDG_CACHE_HOME="$(abspath $(TARGET))/tmp/cache" flowr/fuzz/run $(SECONDS) $(ONLY)

bench: build ## Time flowr beside its peers (ONLY="data loop" picks some)
	@.setup/install --bench
	cargo build --release --locked --manifest-path flowr/bench/Cargo.toml --target-dir $(TARGET)/bench
	$(TARGET)/bench/release/flow-bench $(BIN) $(ONLY)

# flowr looks for the library in ../lib/flow from its own folder.
define install-into
	install -d "$(1)/bin" "$(1)/lib/flow"
	install -m 755 $(BIN)/flowc $(BIN)/flowr "$(1)/bin"
	install -m 644 $(WASM_STDLIB) "$(1)/lib/flow"
	$(BIN)/flow-manuals "$(1)/share"
endef

install: build wasm-stdlib ## Install in ~/.local (PREFIX=folder picks another)
	$(call install-into,$(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX)))

dist: build wasm-stdlib ## Pack the binaries and the manual in an archive in dist/
	rm -rf dist/$(ARCHIVE)
	$(call install-into,dist/$(ARCHIVE))
	git ls-files -z LICENSE README.md docs samples | xargs -0 tar -cf - | tar -xf - -C dist/$(ARCHIVE)
	tar -czf dist/$(ARCHIVE).tar.gz -C dist $(ARCHIVE)
	rm -r dist/$(ARCHIVE)

reference: ## Rewrite docs/library.md from the functions
	UPDATE_DOCS=1 cargo test --workspace --test it reference

clean: ## Remove what was built
	cargo clean
