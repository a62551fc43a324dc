FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY config config
COPY controller controller
COPY forecasting forecasting
COPY plant_sim plant_sim
RUN python -m venv /opt/gridhelm && /opt/gridhelm/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/gridhelm /opt/gridhelm
COPY container/entry.sh container/addon/entry.py /opt/gridhelm/
RUN useradd --uid 1000 gridhelm && install -d -o gridhelm /config /data
# The page listens on all of the container's addresses, and is reached only where its port is published.
ENV PATH=/opt/gridhelm/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    GRIDHELM_HTTP=0.0.0.0:9750 \
    STATE_DIRECTORY=/data \
    NUMBA_CACHE_DIR=/data/cache
USER gridhelm
WORKDIR /config
VOLUME /data
EXPOSE 9750 8887
ENTRYPOINT ["sh", "/opt/gridhelm/entry.sh"]
