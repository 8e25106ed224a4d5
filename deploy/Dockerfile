# Build from the repository's root: docker build -f deploy/Dockerfile -t marginwire .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY schemas schemas
COPY models models
COPY streams streams
# The dev extra's pins serve as constraints, so the image holds the versions that were tested.
RUN sed -n 's/^ *"\([A-Za-z0-9_.-]*==[^"]*\)",*$/\1/p' pyproject.toml > constraints.txt \
    && python -m venv /opt/marginwire \
    && /opt/marginwire/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/marginwire/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim-bookworm
COPY --from=build /opt/marginwire /opt/marginwire
ENV PATH=/opt/marginwire/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/marginwire \
    MARGINWIRE_HTTP=0.0.0.0:6066
RUN useradd --uid 10001 --no-create-home marginwire && install -d -o marginwire /var/cache/marginwire
USER 10001
RUN python -m marginwire_models.queries.warm_up
# It must be writable: on another kind of processor the kernels are compiled again.
VOLUME /var/cache/marginwire
EXPOSE 6066
ENTRYPOINT ["marginwire"]
CMD ["serve"]
