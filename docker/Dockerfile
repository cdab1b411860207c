# One image for the Prefect server, the worker, MLflow, gbflow's page and Dask. Build it from the root of the repository.
FROM python:3.11-slim-bookworm AS build

WORKDIR /source
COPY constraints.txt ./
RUN pip install --no-cache-dir --constraint constraints.txt uv && python -m venv /opt/venv
COPY pyproject.toml README.md LICENSE ./
COPY gbcore gbcore
COPY components components
COPY flows flows
RUN uv pip install --python /opt/venv/bin/python --no-cache --compile-bytecode --constraint constraints.txt \
    '.[catboost,dask,delta,team,text]'
# XGBoost's build for GPUs takes 600 MB with its NVIDIA libraries. CatBoost needs Plotly only to draw in a notebook.
RUN uv pip uninstall --python /opt/venv/bin/python xgboost nvidia-nccl-cu12 plotly \
    && uv pip install --python /opt/venv/bin/python --no-cache --compile-bytecode --no-deps \
        "$(sed -n 's/^xgboost\(==[^ ]*\).*/xgboost-cpu\1/p' constraints.txt | head -n 1)" \
    && cd /opt/venv/lib/python3.11/site-packages \
    && find numba numpy pandas pyarrow scipy sklearn -type d -name tests -prune -exec rm -rf {} +

FROM python:3.11-slim-bookworm

# LightGBM needs libgomp. A new volume takes the owner of the folder that it is mounted on.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home gbflow \
    && install --directory --owner gbflow --group gbflow /state /artifacts
COPY --from=build /opt/venv /opt/venv
COPY docker/start-*.sh docker/no-telemetry.sh docker/mlflow-auth.ini /opt/gbflow/

# OpenMP threads that spin while they wait make LightGBM very slow on busy cores. OpenMP reads the policy as it loads.
ENV PATH=/opt/venv/bin:/opt/gbflow:$PATH \
    PYTHONUNBUFFERED=1 \
    OMP_WAIT_POLICY=PASSIVE \
    MALLOC_ARENA_MAX=1 \
    ARROW_DEFAULT_MEMORY_POOL=system \
    GBFLOW_HOME=/state/gbflow \
    PREFECT_HOME=/state/prefect \
    GBFLOW_CACHE=/state/cache \
    HF_HOME=/state/huggingface \
    NUMBA_CACHE_DIR=/state/numba
USER 10001
WORKDIR /home/gbflow
CMD ["gbflow", "--help"]
