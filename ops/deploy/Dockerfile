# From the root of the repository: docker build -f ops/deploy/Dockerfile -t gramstore:0.2.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN bash -euo pipefail -c '. ops/lib/setup.sh; prepare_build; \
    cargo build --locked --profile dist --package gramstore --features cluster; \
    ops/notices archive >THIRD-PARTY-NOTICES.txt'

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 gramstore && install -d -o gramstore /data
COPY --from=build /src/target/dist/gramstore /usr/local/bin/
COPY --from=build /src/LICENSE /src/THIRD-PARTY-NOTICES.txt /usr/share/doc/gramstore/
USER 10001
WORKDIR /data
ENTRYPOINT ["gramstore"]
CMD ["--help"]
