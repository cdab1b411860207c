"""Pipeline steps as plain functions. Internal: the supported names are those of `gbcore` and `gbflow`."""
