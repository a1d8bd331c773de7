# From the repository's root: docker build -f deploy/Dockerfile -t streamuq .
FROM python:3.12-slim AS build
# The cluster image needs --build-arg EXTRAS=[ray,postgres].
ARG EXTRAS=""
COPY . /source
RUN python -m venv /opt/streamuq && /opt/streamuq/bin/pip install --no-cache-dir "/source$EXTRAS"

FROM python:3.12-slim
RUN groupadd --gid 10001 streamuq \
    && useradd --uid 10001 --gid 10001 --home-dir /data --no-create-home streamuq \
    && install -d -o streamuq -g streamuq -m 0700 /data
# KubeRay starts Ray in a login shell, which sets PATH anew.
RUN echo 'PATH=/opt/streamuq/bin:$PATH' > /etc/profile.d/streamuq.sh
COPY --from=build /opt/streamuq /opt/streamuq
# Kernels are compiled for the CPU that runs them, so they are cached in the volume, not the image.
ENV PATH=/opt/streamuq/bin:$PATH \
    NUMBA_CACHE_DIR=/data/kernels \
    STREAMUQ_STATE=/data/state \
    STREAMUQ_KEYS=/data/keys \
    STREAMUQ_LOG_FORMAT=json
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 5555 5556 5557
# The start period covers the first compilation and the replay of a journal.
HEALTHCHECK --interval=15s --timeout=15s --start-period=180s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 5557, timeout=12); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamuq"]
CMD ["serve", "--ingest", "tcp://0.0.0.0:5555", "--publish", "tcp://0.0.0.0:5556"]
