# From the repository's root: docker build -f deploy/Dockerfile -t groundshift .
FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY service service
COPY streams streams
RUN python -m venv /opt/groundshift \
    && /opt/groundshift/bin/pip install --no-cache-dir ".[layered]"

FROM python:3.13-slim
# Kernels are cached for one kind of processor. "generic" runs on any; "x86-64-v3" is faster.
ARG CPU=generic
ENV PATH=/opt/groundshift/bin:$PATH \
    GROUNDSHIFT_CACHE_DIR=/var/cache/groundshift \
    MPLCONFIGDIR=/tmp/matplotlib \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
# pygrt, which computes a layered crust, is linked against OpenMP. A pinned version would leave
# Debian's archive with its next fix.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/groundshift /opt/groundshift
COPY deploy/compile_kernels.py /opt/groundshift/
RUN groupadd --gid 10001 groundshift \
    && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /var/lib/groundshift groundshift \
    && install -d -o groundshift -g groundshift /var/lib/groundshift /var/cache/groundshift
USER 10001:10001
RUN python /opt/groundshift/compile_kernels.py
WORKDIR /var/lib/groundshift
EXPOSE 8000
ENTRYPOINT ["groundshift"]
CMD ["serve", "/etc/groundshift/groundshift.toml"]
