"""`read`: from any source to typed, labelled rows."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from gbcomponents import cluster
from gbcomponents.auditing import Encoded
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, merge, nest
from gbcomponents.settings.sources import InMemory
from gbcomponents.splitting.sides import Split
from gbcomponents.stages.arguments import dotted_name
from gbcomponents.stages.result import SHOWN_ROWS, Result
from gbcomponents.tables import AnyTable
from gbcomponents.validation import Validation
from gbcomponents.versioning.run_input import RunInput, read_input
from gbcore.utils.threads import thread_budget

if TYPE_CHECKING:
    from distributed import Client

_SHORT_SECTIONS = ("read", "split", "sampling", "training")  # whose settings need no section as keywords


class ArrowStream(Protocol):
    """A pandas, Polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Data(Result):
    """Labelled rows: a whole table, or one side of its split.

    Attributes
    ----------
    frame : DataFrame
        The rows that have a label.
    columns : dict
        The role of each column beside the target, such as `numeric`, `text` or `ignored`.
    warnings : list of str
    """

    def __init__(self, settings: Settings, run_input: RunInput, client: "Client | None" = None) -> None:
        self.settings, self.run_input, self.client = settings, run_input, client
        self.table: AnyTable = run_input.table
        self.source: str = settings.data
        self.validation: Validation | None = None
        self.split: Split | None = None
        self.encoded: Encoded | None = None  # only where the caller has encoded the rows in a way of its own

    @property
    def frame(self) -> pd.DataFrame:
        return self.as_given(self.table.load().own_rows)

    @property
    def columns(self) -> dict[str, str]:
        return dict(self.table.schema.roles)

    @property
    def warnings(self) -> Sequence[str]:
        return list(self.split.warnings if self.split else self.table.warnings)

    def __len__(self) -> int:
        return len(self.table)

    def close(self) -> None:
        """Leave the Dask cluster, if there is one. The results that come from these rows are then of no more use."""
        if self.client is not None:
            self.client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_failure: object) -> None:
        self.close()

    def working(self) -> AbstractContextManager[None]:
        """Return the context in which a stage works on these rows."""
        return _working(self.settings, self.client)

    def indexed(self, rows: Any) -> Any:
        """Give rows that are indexed by their position in the source the index of the user's frame."""
        given = self._pandas_source
        return rows if given is None else rows.set_axis(given.index[rows.index])

    def as_given(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the user's own version of some rows, unless votes or decisions have changed labels."""
        given, settings = self._pandas_source, self.settings
        if given is None or settings.annotator or settings.votes or settings.sampling.corrections:
            return self.indexed(rows)
        return given.iloc[rows.index]

    @property
    def _pandas_source(self) -> pd.DataFrame | None:
        """The user's frame, if its rows are this table's. Those of a Label Studio export are annotations."""
        table = self.source.table if isinstance(self.source, InMemory) else None
        return table if isinstance(table, pd.DataFrame) and "export" not in self.table.guesses else None

    def _summary(self) -> str:
        schema, side = self.table.schema, "labelled"
        if self.split:
            side = "training" if self.table is self.split.train else "test"
        return (
            f"{len(self):,} {side} rows of {self.table.source}, with {len(schema.features):,} features. "
            f"The target {schema.target!r} has {self.table.labels.nunique():,} classes."
        )

    def _details(self) -> pd.DataFrame:
        return self.as_given(self.table.at(np.arange(min(SHOWN_ROWS, len(self)))).load().own_rows)


def read(
    source: str | os.PathLike[str] | ArrowStream | Settings | None = None,
    target: str | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Data:
    """Read a table, find the role of each column, and apply any votes and corrections.

    Args:
        source: A pandas, Polars or Arrow table; or a path, a URL or a database URL.
        target: The label column.
        config: A YAML settings file, which the other arguments override.
        **settings: Any settings, such as `id="customer"` or `gate={"tolerance": 0.02}`. Those under `read`, `split`,
            `sampling` and `training` need no section, as in `group="customer"`. All later stages follow them.
    """
    chosen = source if isinstance(source, Settings) else settings_for(source, target, config, settings)
    with ExitStack() as on_failure:
        client = None
        if address := chosen.sampling.scheduler:
            client = cluster.open_client(address)
            on_failure.callback(client.close)
        with _working(chosen, client):
            data = Data(chosen, read_input(chosen, client), client)
        on_failure.pop_all()
    return data


def settings_for(source: Any, target: str | None, config: Any, keywords: Mapping[str, Any]) -> Settings:
    """Return the settings that the arguments of `read` stand for."""
    short = {
        name: keyword
        for keyword in keywords
        if keyword not in Settings.model_fields and (name := dotted_name(keyword, _SHORT_SECTIONS))
    }
    rest = {keyword: value for keyword, value in keywords.items() if keyword not in short.values()}
    named = {"data": source, "target": target} | {name: keywords[keyword] for name, keyword in short.items()}
    return load_settings(config, merge(rest, nest({key: value for key, value in named.items() if value is not None})))


@contextmanager
def _working(settings: Settings, client: "Client | None") -> Iterator[None]:
    with thread_budget(settings.n_jobs), nullcontext() if client is None else cluster.using_cluster():
        yield
