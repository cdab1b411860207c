# The team stack; see docs/how-to/team.md. Run ./make-env.sh first: no password has a default.

x-gbflow: &gbflow
  image: gbflow:local
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 180s

x-pipelines: &pipelines ${PIPELINES_DIR:-../configs}:/pipelines:ro

# What opens tables in S3 and private text models. Each is passed on only when set.
x-sources: &sources
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:
  HF_TOKEN:
  HF_ENDPOINT:

services:
  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make-env.sh}
      PREFECT_DB_PASSWORD: ${PREFECT_DB_PASSWORD:?run make-env.sh}
      MLFLOW_DB_PASSWORD: ${MLFLOW_DB_PASSWORD:?run make-env.sh}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./init-databases.sh:/docker-entrypoint-initdb.d/init-databases.sh:ro
    networks: [database]
    healthcheck:
      <<: *health
      # Over TCP, which stays closed until init-databases.sh has run.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]

  prefect:
    <<: *gbflow
    # Builds the image that the other services share.
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [start-prefect.sh]
    environment:
      LISTEN_HOST: 0.0.0.0
      PGHOST: postgres
      PREFECT_DB_PASSWORD: ${PREFECT_DB_PASSWORD:?run make-env.sh}
      PREFECT_PASSWORD: ${PREFECT_PASSWORD:?run make-env.sh}
      PREFECT_UI_URL: ${PREFECT_PUBLIC_URL:-http://127.0.0.1:4200}
    ports: ["127.0.0.1:${PREFECT_PORT:-4200}:4200"]
    volumes: ["prefect:/state"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:4200/api/ready"]

  mlflow:
    <<: *gbflow
    command: [start-mlflow.sh]
    environment:
      LISTEN_HOST: 0.0.0.0
      PGHOST: postgres
      MLFLOW_DB_PASSWORD: ${MLFLOW_DB_PASSWORD:?run make-env.sh}
      MLFLOW_PASSWORD: ${MLFLOW_PASSWORD:?run make-env.sh}
      MLFLOW_SECRET_KEY: ${MLFLOW_SECRET_KEY:?run make-env.sh}
      MLFLOW_ARTIFACTS_DESTINATION: ${MLFLOW_ARTIFACTS_DESTINATION:-/artifacts}
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:*,127.0.0.1:*,${MLFLOW_PUBLIC_HOST:-localhost}
      MLFLOW_SERVER_CORS_ALLOWED_ORIGINS: ${MLFLOW_PUBLIC_URL:-http://127.0.0.1:5000}
      MLFLOW_WORKERS: ${MLFLOW_WORKERS:-2}
      # Passed on only when set.
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_DEFAULT_REGION:
      MLFLOW_S3_ENDPOINT_URL:
    ports: ["127.0.0.1:${MLFLOW_PORT:-5000}:5000"]
    volumes: ["artifacts:/artifacts"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:5000/health"]

  worker:
    <<: *gbflow
    # A killed run is closed only under the hostname that started it, and Docker's own changes with each container.
    hostname: gbflow-worker
    command: [start-worker.sh]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?run make-env.sh}
      PREFECT_UI_URL: ${PREFECT_PUBLIC_URL:-http://127.0.0.1:4200}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?run make-env.sh}
      GBFLOW_MLFLOW_UI_URL: ${MLFLOW_PUBLIC_URL:-http://127.0.0.1:5000}
      WORKER_LIMIT: ${WORKER_LIMIT:-1}
      <<: *sources
    volumes: ["worker:/state", *pipelines]
    depends_on:
      prefect: {condition: service_healthy}
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8080/health"]

  ui:
    <<: *gbflow
    command: [start-ui.sh]
    environment:
      LISTEN_HOST: 0.0.0.0
      # Whoever has Prefect's password can already decide there.
      GBFLOW_UI_PASSWORD: ${PREFECT_PASSWORD:?run make-env.sh}
      # The page only links to Prefect. With this address set, `gbflow ui` starts no server of its own.
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_UI_URL: ${PREFECT_PUBLIC_URL:-http://127.0.0.1:4200}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?run make-env.sh}
      GBFLOW_MLFLOW_UI_URL: ${MLFLOW_PUBLIC_URL:-http://127.0.0.1:5000}
    ports: ["127.0.0.1:${UI_PORT:-4100}:4100"]
    depends_on:
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:4100/health"]

  # Dask has no authentication, so it publishes no port.
  dask-scheduler:
    <<: *gbflow
    profiles: [dask]
    command: [dask, scheduler, --port, "8786", --dashboard-address, "127.0.0.1:8787"]
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8787/health"]

  dask-worker:
    <<: *gbflow
    profiles: [dask]
    # Without limits, each replica counts on all the cores and all the memory of the host.
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --dashboard-address=127.0.0.1:8790
      - --nthreads=${DASK_THREADS:-2}
      - --memory-limit=${DASK_MEMORY:-4gb}
    mem_limit: ${DASK_MEMORY:-4gb}
    environment: *sources
    volumes: [*pipelines]
    depends_on:
      dask-scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8790/health"]

networks:
  database:
    internal: true

volumes:
  artifacts:
  postgres:
  prefect:
  worker:
