CFLAGS := --target=wasm32 -std=c17 -O2 -ffreestanding -Wall -Wextra -Wconversion -Werror

checksum.wasm: checksum.c
	clang $(CFLAGS) -nostdlib -Wl,--no-entry,--strip-all -o $@ $<

.PHONY: lint
lint:
	clang-tidy --quiet --warnings-as-errors='*' \
		--checks='clang-analyzer-*,bugprone-*,-bugprone-easily-swappable-parameters,cert-*' \
		checksum.c -- $(CFLAGS)
