"""Settings that Prefect keeps with a deployment."""

from pydantic import Field, JsonValue

from gbcomponents.settings.base import Section


class DeploymentSettings(Section):
    """Where Prefect runs the pipeline's deployments. What is not given here stays as it is set in Prefect."""

    job_variables: dict[str, JsonValue] = {}
    """Values for the work pool's job template, such as `image`; null removes one."""
    work_queue: str | None = Field(None, min_length=1)
    """The queue in the work pool, which is created if it is missing."""
    tags: list[str] = Field([])
    """Tags to add to the deployments and their runs."""
