# From the repository's root: docker build -f deploy/Dockerfile -t countcast .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY README.md constraints.txt pyproject.toml ./
COPY models models
COPY package package
COPY streamer streamer
COPY deploy/docker/entrypoint.sh /opt/countcast/
RUN python -m venv /opt/countcast/venv \
    && /opt/countcast/venv/bin/pip install --no-cache-dir -c constraints.txt '.[avro,msk,protobuf]'

# The cache is keyed by the path of the installed source, which must be the same in both stages.
WORKDIR /opt/countcast
RUN NUMBA_CACHE_DIR=/opt/countcast/kernels \
    sh entrypoint.sh venv/bin/python -m countcast.streamer.warm \
    && chmod -R a+rX /opt/countcast

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 countcast \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/countcast countcast \
    && install -d -o 10001 -g 10001 /var/lib/countcast
COPY --from=build /opt/countcast /opt/countcast
ENV PATH=/opt/countcast/venv/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    COUNTCAST_LISTEN=0.0.0.0:8470 \
    COUNTCAST_STATE_DIR=/var/lib/countcast
USER 10001:10001
WORKDIR /var/lib/countcast
VOLUME /var/lib/countcast
EXPOSE 8470
HEALTHCHECK --start-period=2m CMD ["python", "-c", \
    "import urllib.request as r; r.urlopen('http://127.0.0.1:8470/healthz', timeout=5)"]
ENTRYPOINT ["sh", "/opt/countcast/entrypoint.sh", "countcast"]
CMD ["run"]
