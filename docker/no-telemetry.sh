# shellcheck shell=sh
# Read by every start-up script.
export DO_NOT_TRACK=true
export GX_ANALYTICS_ENABLED=false
export MLFLOW_DISABLE_TELEMETRY=true
export MLFLOW_MODEL_CATALOG_URI=
export PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
export PREFECT_SERVER_ANALYTICS_ENABLED=false
