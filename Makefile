# Downloads, RocksDB among them, are kept here for every clone.
export SIFTLINE_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/siftline
CORPUS := $(SIFTLINE_CACHE)/spamassassin
PYTHON_TOOLS := $(SIFTLINE_CACHE)/python/bin
TARGET := $(or $(CARGO_TARGET_DIR),target)
SIFTLINE := $(TARGET)/release/siftline
# One more than there are cores, since many scenarios spend their time waiting for a server.
export RUST_TEST_THREADS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 1)

.PHONY: build install deb demo lint test test-clients test-upgrade test-deployment test-setup test-servers test-build chaos bench bench-farm bench-stress fuzz

# These three give a binary with RocksDB inside it, which runs on a machine that has no conda.
build:
	tools/setup standalone cargo build --release --locked

install:
	tools/setup standalone cargo install --path . --locked

deb: build
	deploy/debian/package "$(SIFTLINE)" target/debian

demo:
	tools/setup build
	cargo build --locked
	tools/corpus.py "$(CORPUS)"
	tools/demo.py "$(TARGET)/debug/siftline" "$(CORPUS)"

lint:
	tools/setup test
	cargo fmt --check
	cargo fmt --check --manifest-path tests/fuzz/Cargo.toml
	cargo clippy --workspace --all-targets --locked -- -D warnings
	"$(SIFTLINE_CACHE)/cargo-deny/bin/cargo-deny" --locked check --config tools/deny.toml licenses sources
	shellcheck .ci/run tools/rustc deploy/local-kafka deploy/debian/package deploy/debian/postinst deploy/debian/prerm \
	  deploy/dovecot/siftline-report deploy/postfix/install tokenize/tests/samples/make tools/setup tools/spamd
	"$(PYTHON_TOOLS)/ruff" check --no-cache --config tools/ruff.toml tools examples
	"$(PYTHON_TOOLS)/ruff" format --no-cache --config tools/ruff.toml --check tools examples
	"$(PYTHON_TOOLS)/mypy" --config-file tools/mypy.ini tools examples

# The scenarios with the filters that sites move from, and with OpenDKIM, OpenSMTPD, Haraka, Dovecot, MariaDB, MirrorMaker 2,
# Pyzor and an OIDC server. Also the long ones with axe-core and with the queue of labels.
CLIENT_SCENARIOS := other_milters_keep_working spamass_milter_works rspamd_s_clients_work dovecot_reports_moves \
  postfixadmin_on_mariadb mirror_maker_fails_over oidc_tokens_work shadow_changes_nothing configurations_are_imported \
  the_manual_moves_a_site outgoing_mail_is_signed pyzor_is_asked_and_told the_pupil_surpasses a_month_in_the_console \
  a_tenth_of_the_labels signatures_agree_with_peers

test: test-setup
	$(MAKE) --no-print-directory lint
	cargo test --workspace --locked -- $(addprefix --skip ,$(CLIENT_SCENARIOS))

test-clients: test-setup
	cargo test --workspace --locked --test scenarios -- $(CLIENT_SCENARIOS)

# Upgrades a farm under load from the last release, which it builds from the clone's history.
test-upgrade: test-setup
	tools/release.py f5528de
	cargo test --workspace --locked --test scenarios upgrades_lose_nothing -- --include-ignored

test-deployment:
	tools/setup deployment
	PATH="$$PATH:$(SIFTLINE_CACHE)/deployment-tools/bin" tools/check_deployment.py "$(SIFTLINE_CACHE)/deployment-tools/bin"

# On a new machine the servers are downloaded while the code compiles.
test-setup:
	tools/setup build
	+$(MAKE) --no-print-directory --jobs=2 test-servers test-build

test-servers:
	tools/setup test
	deploy/local-kafka fetch
	tools/corpus.py "$(CORPUS)"

# Without MAKEFLAGS, cargo uses every core and not only what is left of make's two jobs.
test-build:
	MAKEFLAGS= cargo test --workspace --locked --no-run

# Even seeds use Kafka 4's group protocol.
CHAOS_FAULTS ?= 1000
CHAOS_SEED ?= 1 2 3
chaos:
	tools/setup test
	for seed in $(CHAOS_SEED); do \
	  CHAOS_SEED=$$seed CHAOS_FAULTS=$(CHAOS_FAULTS) \
	    cargo test --workspace --locked --test scenarios faults_change_nothing -- --nocapture || exit; \
	done

# Builds are measured beside this commit. BENCH_INDEX can name other mail.
RELEASED := f5528de
BENCH_INDEX ?= $(CORPUS)/index

bench:
	tools/setup test
	tools/setup bench
	tools/release.py $(RELEASED)
	cargo build --release --locked
	tools/corpus.py "$(CORPUS)"
	tools/bench.py "$(SIFTLINE)" "$(CORPUS)"
	"$(PYTHON_TOOLS)/python" tools/paths.py "$(SIFTLINE)" "$(SIFTLINE_CACHE)/siftline-$(RELEASED)" "$(BENCH_INDEX)"
	tools/beside_rspamd.py "$(SIFTLINE)" "$(BENCH_INDEX)"

# STRESS_PARTS can name some of the parts.
bench-stress:
	tools/setup test
	tools/release.py $(RELEASED)
	cargo build --release --locked
	tools/stress.py "$(SIFTLINE)" "$(SIFTLINE_CACHE)/siftline-$(RELEASED)" $(STRESS_PARTS)

# BENCH_PARTS can name some of the parts.
bench-farm:
	tools/setup test
	tools/release.py $(RELEASED)
	cargo build --release --locked
	tools/corpus.py "$(CORPUS)"
	"$(PYTHON_TOOLS)/python" tools/farm.py "$(SIFTLINE)" "$(SIFTLINE_CACHE)/siftline-$(RELEASED)" "$(BENCH_INDEX)" $(BENCH_PARTS)

# Needs a nightly toolchain and cargo-fuzz. `make fuzz FUZZ_TARGETS=html` runs one target.
FUZZ_SECONDS ?= 600
FUZZ_TARGETS ?= $(notdir $(wildcard tests/fuzz/seeds/*))
fuzz:
	cp Cargo.lock tests/fuzz/
	cd tests && for target in $(FUZZ_TARGETS); do \
	  mkdir -p fuzz/corpus/$$target && \
	  cargo +nightly fuzz run --fuzz-dir fuzz --sanitizer none --release --debug-assertions --codegen-units 16 $$target \
	    fuzz/corpus/$$target fuzz/seeds/$$target -- -dict=fuzz/words.dict \
	    -max_total_time=$(FUZZ_SECONDS) -timeout=10 -rss_limit_mb=512 -malloc_limit_mb=128 || exit; \
	done
