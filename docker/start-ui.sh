#!/bin/sh
# The page of `gbflow ui`, behind a password. It keeps nothing of its own: every history is in MLflow.
set -eu
. "$(dirname "$0")/no-telemetry.sh"
: "${GBFLOW_UI_PASSWORD:?must be set}" "${PREFECT_API_URL:?must be set}"
: "${MLFLOW_TRACKING_URI:?must be set}" "${MLFLOW_TRACKING_USERNAME:?must be set}"
: "${MLFLOW_TRACKING_PASSWORD:?must be set}"

exec gbflow ui --host "${LISTEN_HOST:-127.0.0.1}" --port "${LISTEN_PORT:-4100}"
