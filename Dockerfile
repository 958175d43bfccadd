FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends libclang-dev libcurl4-openssl-dev
WORKDIR /source
COPY . .
# The cache keeps the compiled RocksDB from one build to the next.
RUN --mount=type=cache,target=/source/target --mount=type=cache,target=/usr/local/cargo/registry \
    RUSTC_WRAPPER=/source/tools/rustc cargo build --release --locked && cp target/release/siftline /usr/local/bin/

FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates libssl3 tzdata \
    && rm -rf /var/lib/apt/lists/* && install -d -o 10001 -g 10001 /var/lib/siftline
COPY --from=build /usr/local/bin/siftline /usr/local/bin/
USER 10001:10001
ENV SIFTLINE_DATA=/var/lib/siftline
VOLUME /var/lib/siftline
ENTRYPOINT ["siftline"]
CMD ["run"]
