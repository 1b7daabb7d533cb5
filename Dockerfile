FROM rust:1.95-bookworm AS build
# `dev` builds in a third of the time, for tests.
ARG PROFILE=release
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo install --locked --path cli --profile "$PROFILE" --target-dir target --root /image/usr/local \
    && strip /image/usr/local/bin/tailrace \
    && ldd /image/usr/local/bin/tailrace | grep -o '/[^ ]*' | xargs cp -L --parents -t /image \
    && cp -L --parents -t /image /etc/ssl/certs/ca-certificates.crt \
    && mkdir -m 1777 /image/tmp

# The binary, the C library and the certificate authorities: no shell and no package manager.
FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["tailrace"]
