"""The files of a pretrained text model, from a folder or from the Hugging Face hub."""

import hashlib
import importlib.util
import json
import os
from pathlib import Path
from typing import NamedTuple

SUGGESTED_MODEL = "Xenova/all-MiniLM-L6-v2"
DISTRIBUTIONS = ("onnxruntime", "tokenizers")
# The first that exists is used. A quantised network is a quarter of the size, and every saved model holds a copy.
_NETWORKS = ("onnx/model_quantized.onnx", "model_quantized.onnx", "onnx/model.onnx", "model.onnx")
_TOKENIZER, POOLING, MODULES = "tokenizer.json", "1_Pooling/config.json", "modules.json"
DENSE_WEIGHTS = "model.safetensors"
# Patterns of the files from which sentence-transformers learns how to embed. It numbers the folders of its modules.
_SETTINGS = (
    MODULES,
    "config.json",
    "tokenizer_config.json",
    "sentence_bert_config.json",
    "config_sentence_transformers.json",
    "[0-9]*/config.json",
    f"[0-9]*Dense/{DENSE_WEIGHTS}",
)


class TextModelError(ValueError):
    """A text model cannot be used. The message names the cause and the fix."""


class UnsupportedSetting(Exception):
    """The message names what a model's files ask for."""


class Files(NamedTuple):
    """The content of a model's files."""

    network: bytes
    tokenizer: bytes
    pooling: bytes  # as sentence-transformers stores it, or empty
    settings: dict[str, bytes] | None
    """By path. None for a model that was trained without them, and so must go on embedding without them."""

    @property
    def sha256(self) -> str:
        """The same files have another hash with their settings than without, so the cache keeps the two apart."""
        contents = [self.network, self.tokenizer, self.pooling]
        if self.settings is not None:
            paths = sorted(self.settings)
            contents += [json.dumps(paths).encode(), *(self.settings[path] for path in paths)]
        return hashlib.sha256(b"".join(hashlib.sha256(content).digest() for content in contents)).hexdigest()

    def write(self, folder: Path) -> None:
        """Write a folder that `read_files` accepts."""
        contents = {"onnx/model.onnx": self.network, _TOKENIZER: self.tokenizer, POOLING: self.pooling}
        for name, content in (contents | (self.settings or {})).items():
            if content:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)


def is_folder(name: str) -> bool:
    """Whether a name stands for a folder. One on the hub has the form owner/model."""
    return Path(name).expanduser().is_dir() or name.startswith((".", "~", os.sep)) or name.count("/") > 1


def read_files(name: str, revision: str | None = None, with_settings: bool = True) -> tuple[Files, str | None]:
    """Return the files of a folder or a hub model, and the hub's commit. `owner/model@commit` names a revision."""
    _require(DISTRIBUTIONS)
    if is_folder(name):
        folder = Path(name).expanduser()
        if not folder.is_dir():
            raise TextModelError(f"The text model's folder {folder} does not exist. Check the path.")
        return _read_folder(name, folder, with_settings), None
    _require(("huggingface_hub",))
    repository, _, named_revision = name.partition("@")
    revision = revision or named_revision or None
    for network in _NETWORKS:
        folder = _download(repository, [network, _TOKENIZER, POOLING, *(_SETTINGS if with_settings else ())], revision)
        revision = folder.name
        if (folder / network).is_file():
            break
    return _read_folder(name, folder, with_settings), revision


def _read_folder(name: str, folder: Path, with_settings: bool) -> Files:
    tokenizer, pooling = folder / _TOKENIZER, folder / POOLING
    network = next((folder / each for each in _NETWORKS if (folder / each).is_file()), None)
    if not network or not tokenizer.is_file():
        raise TextModelError(
            f"The text model {name} has no {_TOKENIZER if network else 'onnx/model.onnx'}. Use a model that is "
            f"published in ONNX format, such as {SUGGESTED_MODEL}."
        )
    found = (path for pattern in _SETTINGS for path in folder.glob(pattern))
    settings = {path.relative_to(folder).as_posix(): path.read_bytes() for path in found} if with_settings else None
    pooled = pooling.read_bytes() if pooling.is_file() else b""
    return Files(network.read_bytes(), tokenizer.read_bytes(), pooled, settings)


def _download(repository: str, files: list[str], revision: str | None) -> Path:
    """Return the commit's folder in the hub client's cache, with those of the files that the model has."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from huggingface_hub import errors, snapshot_download

    try:
        return Path(snapshot_download(repository, revision=revision, allow_patterns=files))
    except (errors.RepositoryNotFoundError, errors.RevisionNotFoundError, errors.HFValidationError):
        raise TextModelError(
            f"The text model {repository!r} is not a folder, and the Hugging Face hub has no such model or revision. "
            f"Check the name, such as {SUGGESTED_MODEL}. A private model needs HF_TOKEN."
        ) from None
    except Exception as error:  # the client passes on the errors of several HTTP libraries
        raise TextModelError(
            f"The text model {repository!r} cannot be downloaded: the Hugging Face hub does not answer or refuses "
            f"({type(error).__name__}). Check the name and the network, or copy the model into a folder and name that."
        ) from error


def _require(modules: tuple[str, ...]) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise TextModelError("A text model needs the 'text' extra. In a clone of gbflow, run: pip install \".[text]\"")
