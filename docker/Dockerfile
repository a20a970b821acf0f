# From the top of the checkout: docker build -f docker/Dockerfile -t streamsmash .
FROM python:3.11-slim AS base
# Compiled kernels are used only on the kind of CPU that they were compiled for, so name one.
# `--build-arg CPU=x86-64-v3` is faster, and needs AVX2.
ARG CPU=generic
ENV PATH=/opt/streamsmash/bin:$PATH \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/tmp/kernels

FROM base AS build
COPY pyproject.toml README.md LICENSE /source/
COPY operators /source/operators
COPY streamsmash /source/streamsmash
COPY docker/install.sh docker/compile_kernels.py docker/entrypoint.sh /source/docker/
RUN sh /source/docker/install.sh /source /opt/streamsmash

FROM base
RUN useradd --uid 10001 --create-home --home-dir /var/lib/streamsmash streamsmash
COPY --from=build /opt/streamsmash /opt/streamsmash
USER 10001
WORKDIR /var/lib/streamsmash
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["entrypoint", "streamsmash"]
CMD ["run", "/etc/streamsmash/settings.yaml"]
