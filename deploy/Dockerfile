# From the root of the repository:  docker build -f deploy/Dockerfile -t stream-kde:0.1.0 .

# The full image has a C compiler, for the estimator's optional fast loops.
FROM python:3.12.11-bookworm AS build
COPY pyproject.toml README.md LICENSE /src/
COPY stream_kde /src/stream_kde
RUN python -m venv /opt/venv
RUN /opt/venv/bin/pip install --no-cache-dir "/src[registry]"

FROM python:3.12.11-slim-bookworm
COPY --from=build /opt/venv /opt/venv

# A number, so that Kubernetes can tell that it is not root. A worker keeps its state in Kafka, not on disk.
USER 10001:10001
WORKDIR /tmp
ENV STREAM_KDE_HOST=0.0.0.0 STREAM_KDE_PORT=8000 OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
EXPOSE 8000

HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["/opt/venv/bin/stream-kde"]
CMD ["worker"]
