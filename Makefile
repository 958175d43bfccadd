# Downloads, and the compiled RocksDB, are kept here for every clone.
export SIFTLINE_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/siftline
CORPUS := $(SIFTLINE_CACHE)/spamassassin
PYTHON_TOOLS := $(SIFTLINE_CACHE)/python/bin
SIFTLINE := $(or $(CARGO_TARGET_DIR),target)/release/siftline

.PHONY: build install demo lint test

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
	cargo clippy --workspace --all-targets --locked -- -D warnings
	shellcheck .ci/run deploy/local-kafka tools/setup
	"$(PYTHON_TOOLS)/ruff" check --no-cache tools
	"$(PYTHON_TOOLS)/ruff" format --no-cache --check tools
	"$(PYTHON_TOOLS)/mypy" --strict --cache-dir /dev/null tools

test: lint
	deploy/local-kafka fetch
	tools/corpus.py "$(CORPUS)"
	cargo test --workspace --locked
