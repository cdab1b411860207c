"""The public stages, one a file, each with its result. `pipeline_run` adds the steps that need a pipeline's past."""
