# Downloads, and the compiled RocksDB, are kept here for every clone.
export SIFTLINE_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/siftline
CORPUS := $(SIFTLINE_CACHE)/spamassassin
PYTHON_TOOLS := $(SIFTLINE_CACHE)/python/bin
SIFTLINE := $(or $(CARGO_TARGET_DIR),target)/release/siftline

.PHONY: build install demo lint test bench fuzz

build:
	tools/setup build
	cargo build --release --locked

install:
	tools/setup build
	cargo install --path . --locked

demo: build
	tools/corpus.py "$(CORPUS)"
	tools/demo.py "$(SIFTLINE)" "$(CORPUS)"

lint:
	tools/setup test
	cargo fmt --check
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --workspace --all-targets --locked -- -D warnings
	shellcheck .ci/run deploy/local-kafka deploy/dovecot/siftline-report tools/setup
	"$(PYTHON_TOOLS)/ruff" check --no-cache tools
	"$(PYTHON_TOOLS)/ruff" format --no-cache --check tools
	"$(PYTHON_TOOLS)/mypy" --strict --cache-dir /dev/null tools

test: lint
	deploy/local-kafka fetch
	tools/corpus.py "$(CORPUS)"
	cargo test --workspace --locked

bench:
	tools/setup bench
	cargo build --release --locked
	tools/corpus.py "$(CORPUS)"
	tools/bench.py "$(SIFTLINE)" "$(CORPUS)"

# Needs a nightly toolchain and cargo-fuzz.
FUZZ_SECONDS ?= 300
fuzz:
	for target in $$(cargo +nightly fuzz list); do \
	  mkdir -p fuzz/corpus/$$target && \
	  cargo +nightly fuzz run --sanitizer none --debug-assertions $$target fuzz/corpus/$$target tokenize/tests/cases -- \
	    -max_total_time=$(FUZZ_SECONDS) -timeout=5 -dict=fuzz/words.dict || exit; \
	done
