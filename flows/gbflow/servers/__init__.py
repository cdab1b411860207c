"""The Prefect and MLflow servers that gbflow starts by itself."""
