#!/bin/sh
# The MLflow server, on PostgreSQL and behind a password. It serves the artifacts, so clients need no storage keys.
# With the argument `upgrade`, migrates the database to the installed MLflow and ends.
set -eu
. "$(dirname "$0")/no-telemetry.sh"
: "${MLFLOW_PASSWORD:?must be set}" "${MLFLOW_DB_PASSWORD:?must be set}" "${MLFLOW_SECRET_KEY:?must be set}"
: "${MLFLOW_ARTIFACTS_DESTINATION:?must be a folder or an s3:// URL}"

# The driver reads PGHOST, PGPORT and PGPASSWORD, which keeps the password out of URLs and process lists.
export PGHOST="${PGHOST:-127.0.0.1}"
export PGPASSWORD="$MLFLOW_DB_PASSWORD"
export MLFLOW_AUTH_CONFIG_PATH="$(dirname "$0")/mlflow-auth.ini"
export MLFLOW_AUTH_ADMIN_PASSWORD="$MLFLOW_PASSWORD"
export MLFLOW_FLASK_SERVER_SECRET_KEY="$MLFLOW_SECRET_KEY"
export MLFLOW_ENABLE_AI_GATEWAY=false
export MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

database=postgresql+psycopg2://mlflow@/mlflow
if [ "${1:-}" = upgrade ]; then
    exec mlflow db upgrade "$database"
fi
exec mlflow server --app-name basic-auth --backend-store-uri "$database" \
    --host "${LISTEN_HOST:-127.0.0.1}" --port "${LISTEN_PORT:-5000}" --workers "${MLFLOW_WORKERS:-1}"
