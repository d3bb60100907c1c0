# Build from the repository's root: docker build -f deploy/Dockerfile -t lkplo-stream .
FROM python:3.12-slim AS build
# Such as registry,parquet
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY lkplo_stream lkplo_stream
COPY worker worker
RUN python -m venv /opt/lkplo \
    && /opt/lkplo/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
    && /opt/lkplo/bin/pip uninstall --yes pip \
    && /opt/lkplo/bin/python -P -c 'import lkplo_stream; lkplo_stream.compile_kernels()' \
    && mkdir /opt/lkplo/data \
    && cp /opt/lkplo/lib/python3*/site-packages/river/datasets/shuttle.csv.gz /opt/lkplo/data/ \
    && /opt/lkplo/bin/python -m worker.demo.stories > /opt/lkplo/data/fleet.jsonl

FROM python:3.12-slim
COPY --from=build /opt/lkplo /opt/lkplo
ENV PATH=/opt/lkplo/bin:$PATH
# A number, so that Kubernetes can tell that it is not root
USER 10001:10001
ENTRYPOINT ["lkplo"]
CMD ["run"]
