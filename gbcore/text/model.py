"""A pretrained text model, known by the hash of its files."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gbcore.text import cache
from gbcore.text.files import Files, TextModelError, is_folder, read_files
from gbcore.text.runtime import Runtime
from gbcore.utils.progress import tracked
from gbcore.utils.threads import thread_map

_CHUNK_TEXTS = 250  # a second or two of work, after which it is cached and progress is shown
_FEWEST_CACHED = 10  # texts; a server's small requests leave nothing on disk
_LOADED: dict[str, Runtime] = {}  # by hash

Map = Callable[[Callable[[list[str]], np.ndarray], list[list[str]]], Iterable[np.ndarray]]


class TextModel(BaseModel):
    """What is recorded of a text model. A process loads its files once, and checks them against the hash."""

    model_config = ConfigDict(frozen=True)

    name: str
    revision: str | None
    """The hub's commit; None for a folder."""
    sha256: str
    follows_settings: bool = False
    """False in records before model format 4, whose vectors know only the older flag for the first token."""
    n_jobs: int | None = Field(None, exclude=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """It may have been pickled without `follows_settings`."""
        state["__dict__"] = {"follows_settings": False, **state["__dict__"]}
        super().__setstate__(state)

    @classmethod
    def open(cls, name: str | os.PathLike[str], n_jobs: int | None = None) -> Self:
        """Load a model from a folder, or download it from the hub."""
        name = os.fspath(name)
        name = str(Path(name).expanduser().absolute()) if is_folder(name) else name
        files, revision = read_files(name)
        model = cls(name=name, revision=revision, sha256=files.sha256, follows_settings=True, n_jobs=n_jobs)
        model.load(files)
        return model

    @property
    def runtime(self) -> Runtime:
        if self.sha256 not in _LOADED:
            self.load(read_files(self.name, self.revision, self.follows_settings)[0])
        return _LOADED[self.sha256]

    def load_copy(self, folder: Path) -> None:
        """Use the copy of its files that a stored model holds."""
        self.load(read_files(str(folder), with_settings=self.follows_settings)[0], folder)

    def load(self, files: Files, source: object = None) -> None:
        """Use these files in this process, whatever the name stands for by now."""
        if (found := files.sha256) != self.sha256:
            raise TextModelError(
                f"The text model in {source or self.name} is not the one that the classifier was trained with: its "
                f"hash is {found[:12]}, not {self.sha256[:12]}. Restore its files, or train again."
            )
        if found not in _LOADED:
            _LOADED[found] = Runtime(files, self.name)

    def embed(self, texts: Sequence[str], spread: Map | None = None) -> np.ndarray:
        """Return a vector for each text. Those that are not cached are computed in threads, or by `spread`."""
        if len(texts) < _FEWEST_CACHED:
            return self._compute(texts)
        vectors, known = np.empty((len(texts), self.runtime.width), np.float16), cache.recall(self.sha256, texts)
        for place, vector in known.items():
            vectors[place] = vector
        new = [place for place in range(len(texts)) if place not in known]
        places = [new[start : start + _CHUNK_TEXTS] for start in range(0, len(new), _CHUNK_TEXTS)]
        chunks = [[texts[place] for place in each] for each in places]
        computed = (spread or partial(thread_map, n_jobs=self.n_jobs))(self._compute, chunks)
        for done, at, chunk in zip(tracked("Embedding texts", computed, len(chunks)), places, chunks, strict=True):
            vectors[at] = done
            cache.remember(self.sha256, chunk, done)
        return vectors

    def _compute(self, texts: Sequence[str]) -> np.ndarray:
        return self.runtime.embed(texts)
