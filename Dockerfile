# docker build --target agent -t feederflex-agent .   a home's agent alone
# docker build -t feederflex .                        every command
#
# BASE is any Linux image with glibc whose python3 is 3.11 or later and has venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
ENV PATH=/opt/feederflex/bin:/usr/local/bin:/usr/bin:/bin OPENBLAS_NUM_THREADS=1 HOME=/tmp
RUN python3 -m venv /opt/feederflex
# A service's folder, as `feederflex deploy` writes it, is mounted here.
WORKDIR /service

FROM base AS agent
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir -c /source/constraints.txt -r /source/agents/requirements.txt \
    && pip install --no-cache-dir --no-deps /source
USER 10001:10001
HEALTHCHECK --interval=60s --timeout=30s --start-period=60s CMD ["feederflex", "status", "/service"]
ENTRYPOINT ["feederflex"]
CMD ["agent", "/service"]

FROM base AS full
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir -c /source/constraints.txt -r /source/agents/requirements.txt /source
USER 10001:10001
HEALTHCHECK --interval=60s --timeout=30s --start-period=60s CMD ["feederflex", "status", "/service"]
ENTRYPOINT ["feederflex"]
CMD ["--help"]
