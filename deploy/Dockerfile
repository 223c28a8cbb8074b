# Any image with Python 3.11 or later and venv will do. deploy/base-image.sh builds one locally.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/bdlt/bin:$PATH PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/var/cache/bdlt
ENTRYPOINT ["bdlt"]

# The dependencies have their own layer, which a change to the code does not rebuild.
# Only `bdlt figures` needs Matplotlib, which no node runs.
COPY pyproject.toml /src/
RUN useradd --uid 10001 --create-home bdlt \
    && python3 -m venv /opt/bdlt \
    && python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
        < /src/pyproject.toml | grep -v ^matplotlib > /src/requirements.txt \
    && pip install --quiet --no-cache-dir --no-compile --only-binary=:all: -r /src/requirements.txt \
    && cd /opt/bdlt/lib/python3*/site-packages \
    && find numba scipy -type d -name tests -prune -exec rm -r {} +

# Numba ignores a cache that it cannot write to, and a container may be run as any user.
COPY . /src/
RUN pip install --quiet --no-cache-dir --no-deps /src \
    && python -I -m bdlt.deploy.warming destination image \
    && chmod -R a+rwX /var/cache/bdlt

USER 10001
