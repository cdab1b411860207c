#!/bin/sh
# A Prefect worker that runs each flow in a process of its own. It creates its work pool when that is missing.
set -eu
. "$(dirname "$0")/no-telemetry.sh"
: "${PREFECT_API_URL:?must be set}" "${PREFECT_API_AUTH_STRING:?must be set}"
: "${MLFLOW_TRACKING_URI:?must be set}" "${MLFLOW_TRACKING_USERNAME:?must be set}"
: "${MLFLOW_TRACKING_PASSWORD:?must be set}"

export PREFECT_WORKER_WEBSERVER_HOST=127.0.0.1
export PREFECT_WORKER_WEBSERVER_PORT="${LISTEN_PORT:-8080}"

exec prefect worker start --pool gbflow --type process --limit "${WORKER_LIMIT:-1}" \
    --install-policy never --with-healthcheck
