"""A pipeline's two entries in MLflow's registry: `NAME` for its models and `NAME.sample` for its samples."""

import re

from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.tracking.faults import AlreadyExists, NotFound
from gbcomponents.tracking.store import Store

FORMAT_VERSION = 1
FORMAT = "gbflow.format_version"
SAMPLE_SUFFIX = ".sample"
PIPELINE = "gbflow.pipeline"


def is_name(name: str) -> bool:
    """Whether MLflow can store and search for a pipeline of this name."""
    is_odd = re.search(r"""['"`/\\:%@]|^\.""", name) or name.endswith(SAMPLE_SUFFIX)
    return bool(name.strip()) and len(name) <= 200 and not is_odd


def check_name(name: str) -> None:
    """Refuse a name that no pipeline can have."""
    if not is_name(name):
        raise InputError(
            f"{name!r} cannot name a pipeline. Use up to 200 letters, digits, spaces and ._- signs, "
            f"with no dot at the start and no {SAMPLE_SUFFIX!r} at the end."
        )


def find_entry(store: Store, entry: str) -> RegisteredModel | None:
    """Return a registry entry, if it exists. One that gbflow did not make is refused, so it is never changed."""
    try:
        found = store.client.get_registered_model(entry)
    except NotFound:
        return None
    if PIPELINE not in found.tags:
        raise InputError(f"MLflow has a registered model {entry!r} that gbflow did not make. Choose another name.")
    check_format(found.tags, f"The registered model {entry!r}")
    return found


def ensure_entry(store: Store, entry: str, description: str) -> None:
    """Create a registry entry unless it exists."""
    if find_entry(store, entry) is None:
        tags = {PIPELINE: entry.removesuffix(SAMPLE_SUFFIX), FORMAT: str(FORMAT_VERSION)}
        try:
            store.client.create_registered_model(entry, tags, description)
        except AlreadyExists:
            find_entry(store, entry)


def require_entry(store: Store, name: str, suffix: str = "") -> RegisteredModel:
    """Return a pipeline's registry entry, or say which pipelines there are."""
    check_name(name)
    if found := find_entry(store, name + suffix):
        return found
    entries = store.pages(store.client.search_registered_models)
    names = {entry.tags[PIPELINE] for entry in entries if PIPELINE in entry.tags} - {name}
    hint = did_you_mean(name, sorted(names)) or " Publish one with `gbflow run`."
    raise NotFound(f"No pipeline named {name!r} has published a {'version' if suffix else 'model'}.{hint}")


def entry_versions(store: Store, entry: str) -> list[ModelVersion]:
    """Return the versions that gbflow made in an entry, oldest first."""
    found = store.pages(store.client.search_model_versions, f"name = '{entry}'")
    return sorted((version for version in found if FORMAT in version.tags), key=lambda version: int(version.version))


def add_version(store: Store, entry: str, run_id: str, path: str, tags: dict[str, str], identity: str) -> ModelVersion:
    """Register files that are already stored. One transaction makes the version and its tags, so it is never partial.

    Two machines, or a call repeated after a lost answer, can register the same thing twice. Of the versions that
    agree in the tag `identity`, everyone settles on the oldest, and the run removes its own spare ones.
    """
    # A server that proxies artifacts cannot show a model whose source is a runs:/ address.
    source = f"{store.client.get_run(run_id).info.artifact_uri}/{path}"
    store.client.create_model_version(entry, source, run_id, tags | {FORMAT: str(FORMAT_VERSION)})
    oldest, *spare = versions_tagged(store, entry, identity, tags[identity])
    for version in spare:
        if version.run_id == run_id:
            store.client.delete_model_version(entry, version.version)
    return oldest


def versions_tagged(store: Store, entry: str, tag: str, value: str) -> list[ModelVersion]:
    """Return the versions of an entry that carry a tag's value, oldest first."""
    found = store.pages(store.client.search_model_versions, f"name = '{entry}' and tags.`{tag}` = '{value}'")
    return sorted(found, key=lambda version: int(version.version))


def check_format(tags: dict[str, str], what: str) -> None:
    """Refuse something in MLflow that a later gbflow wrote."""
    if int(tags.get(FORMAT, FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {tags[FORMAT]}, and this gbflow reads up to {FORMAT_VERSION}. Upgrade gbflow."
        )
