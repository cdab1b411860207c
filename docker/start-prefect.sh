#!/bin/sh
# The Prefect server, on PostgreSQL and behind a password.
set -eu
. "$(dirname "$0")/no-telemetry.sh"
: "${PREFECT_PASSWORD:?must be set}" "${PREFECT_DB_PASSWORD:?must be set}"

export PREFECT_SERVER_API_AUTH_STRING="admin:$PREFECT_PASSWORD"
export PREFECT_SERVER_DATABASE_DRIVER=postgresql+asyncpg
export PREFECT_SERVER_DATABASE_HOST="${PGHOST:-127.0.0.1}"
export PREFECT_SERVER_DATABASE_PORT="${PGPORT:-5432}"
export PREFECT_SERVER_DATABASE_NAME=prefect
export PREFECT_SERVER_DATABASE_USER=prefect
export PREFECT_SERVER_DATABASE_PASSWORD="$PREFECT_DB_PASSWORD"
# Leases kept in memory are lost in a restart, and a pipeline that was running would then hold its one slot for good.
export PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE=prefect.server.concurrency.lease_storage.filesystem
# The UI calls the API at the address that the browser used, and unpacks itself outside the read-only installation.
export PREFECT_SERVER_UI_API_URL=/api
export PREFECT_SERVER_UI_STATIC_DIRECTORY="${PREFECT_HOME:-$HOME/.prefect}/ui"
export PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false

exec prefect server start --host "${LISTEN_HOST:-127.0.0.1}" --port "${LISTEN_PORT:-4200}"
