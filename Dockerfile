# Packs binaries that are already built: run "scripts/release linux/amd64 linux/arm64" first.
# The base has CA certificates and no shell. Nothing is run here, so no platform needs emulation.
FROM gcr.io/distroless/static-debian13:nonroot AS base

FROM base
ARG TARGETARCH
COPY --chmod=755 dist/cwproxy-linux-${TARGETARCH} /usr/local/bin/cwproxy
COPY --chmod=755 dist/cwctl-linux-${TARGETARCH} /usr/local/bin/cwctl
# A volume mounted here starts out owned by the proxy's user.
COPY --from=base --chown=65532:65532 /home/nonroot /var/lib/cwproxy
# The default data_dir is $XDG_STATE_HOME/cwproxy.
ENV XDG_STATE_HOME=/var/lib
# A number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 8081
ENTRYPOINT ["/usr/local/bin/cwproxy"]
