"""The public stages, one a file, each with its result. `run_steps` and `pipeline_run` add the rest of a run."""
