"""Reading a labelled table. If it has votes, each row's label is their consensus, in which no feature has a part."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, did_you_mean, some
from gbcomponents.secrets import redact
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import Schema, Table, key_hashes, match_label
from gbcomponents.tables.assembly import assemble
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.labels import read_labels
from gbcomponents.tables.columns.levels import merge_lookalikes
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.formats import label_studio
from gbcomponents.tables.reading import naming_source, read_labelled_cells
from gbcomponents.tables.schema import find_column, require_column
from gbcomponents.tables.side_tables import match_keys
from gbcomponents.voting.sources import keep_first_rows, take_votes, trimmed
from gbcomponents.voting.vote_files import COLUMNS, VoteFile, read_vote_file


def read_voted_table(settings: TableSettings, source: str | None = None, schema: Schema | None = None) -> Table:
    """Read as `read_table` does. A separate test table, which comes with a `schema`, has only the votes inside it."""
    source = settings.data if source is None else source
    from_file = read_vote_file(settings.votes, settings) if settings.votes and schema is None else None
    with naming_source(source):
        cells = read_labelled_cells(source, settings, schema)
        if label_studio.is_export(cells.frame.columns):
            named = [settings.id, settings.group, settings.time, settings.sample_weight, *settings.read.roles]
            label_studio.flatten(cells, settings.target, [*named, *(schema.features if schema else ())])
            settings = replace(settings, id=settings.id or "id", annotator=label_studio.ANNOTATOR)
        if schema is not None and not find_column(settings.annotator or "", cells.frame.columns):
            settings = replace(settings, annotator=None)
        if settings.annotator is None and from_file is None:
            return assemble(cells, settings, redact(source), schema)
        return _with_votes(cells, settings, from_file, redact(source), schema)


def _with_votes(
    cells: Cells, settings: TableSettings, from_file: VoteFile | None, source: str, schema: Schema | None
) -> Table:
    target, annotator, key = (_column(cells, settings, name, from_file) for name in ("target", "annotator", "id"))
    keys = trimmed(cells.frame[key]) if key else as_text(pd.Series(cells.frame.index + 1, cells.frame.index))
    if keys.isna().any():
        raise InputError(f"The id column {key!r} is blank in {keys.isna().sum():,} rows, so their votes have no row.")
    own = take_votes(cells, keys, target, annotator) if target else pd.DataFrame(columns=COLUMNS, dtype="str")
    is_truth = np.zeros(len(own), dtype=bool)
    if label_studio.IS_TRUTH in cells.frame:
        is_truth = cells.frame.pop(label_studio.IS_TRUTH).to_numpy(dtype=bool)[: len(own)]
    keys, warnings = keep_first_rows(cells, keys, [target, annotator]), cells.notes.warnings

    filed = None if from_file is None else _joined(from_file, cells, keys, key, warnings)
    votes = pd.concat([own.assign(is_truth=is_truth), filed], ignore_index=True).dropna(subset="label")
    votes["annotator"] = merge_lookalikes(votes["annotator"].astype("str").fillna(""))[0].replace("", None)
    labels, merged = read_labels(votes["label"].astype("str").rename(settings.target), settings.read, keep_text=False)
    votes, warnings = votes.loc[labels.index].assign(label=as_text(labels)), warnings + merged
    _refuse_unknown_classes(votes, len(own))
    votes = _distinct(_of_known_rows(votes, keys, key, warnings), warnings)
    truth = votes[votes["is_truth"].eq(True)]
    opinions = votes[votes["is_truth"].ne(True) | ~votes["key"].isin(votes["key"][votes["is_truth"].ne(True)])]

    consensus = keys.map(_consensus(opinions)).map(dict(zip(as_text(labels), labels, strict=True)))
    cells.frame[target or settings.target], cells.notes.warnings = consensus, warnings
    ignored = {annotator: "ignored"} if annotator in cells.frame else {}
    read = settings.read.model_copy(update={"roles": {**settings.read.roles, **ignored}})
    table = assemble(cells, replace(settings, target=target or settings.target, read=read), source, schema)
    return _attach(table, opinions, truth, keys)


def _column(cells: Cells, settings: TableSettings, setting: str, from_file: VoteFile | None) -> str | None:
    """Return the column that a setting names. With a file of votes, the table needs no labels or annotators itself."""
    name = getattr(settings, setting)
    if name and (from_file is None or setting == "id"):
        return require_column(name, cells.frame.columns, setting)
    return name and find_column(name, cells.frame.columns)


def _joined(file: VoteFile, cells: Cells, keys: pd.Series, key: str | None, warnings: list[str]) -> pd.DataFrame:
    """Return the file's votes with the table's own `keys`, which without a `key` column are row numbers."""
    namesake = None if key else find_column(file.key_column, cells.frame.columns)
    if namesake and not match_keys(cells.frame[namesake], keys, numbered=True).equals(keys):
        raise InputError(f"The votes name their rows by {namesake!r}. Name that column with --id.")
    warnings += file.warnings
    return file.votes.assign(key=match_keys(file.votes["key"], keys, numbered=key is None))


def _refuse_unknown_classes(votes: pd.DataFrame, own_count: int) -> None:
    """Where the table has labels of its own, a file's votes must be for the same classes."""
    classes = votes["label"][votes.index < own_count].unique().tolist()
    if len(classes) > 1 and len(unknown := votes[~votes["label"].isin(classes)]):
        key, annotator, label = unknown[COLUMNS].iloc[0]
        raise InputError(
            f"{annotator!r} votes {label!r} on row {key!r}, which is not a class of the table."
            f"{did_you_mean(label, classes)} If it stands for no vote, add it to read.missing_labels."
        )


def _of_known_rows(votes: pd.DataFrame, keys: pd.Series, key: str | None, warnings: list[str]) -> pd.DataFrame:
    is_known = votes["key"].isin(keys)
    if not is_known.any():
        theirs, ours = some(votes["key"].dropna().unique(), 3), some(keys.head(3))
        fix = f"The votes are for {theirs}, and {key!r} has keys like {ours}."
        raise InputError(f"No vote is for a row of this table. {fix if key else 'Name its key column with --id.'}")
    if not is_known.all():
        strays = some(votes["key"][~is_known].fillna("").unique())
        warnings.append(f"{(~is_known).sum():,} votes are for rows that the table lacks, and are left out: {strays}.")
    if nameless := votes["annotator"][is_known].isna().sum():
        warnings.append(f"{nameless:,} votes name no annotator, and count as those of one called 'unknown'.")
    return votes[is_known].fillna({"annotator": "unknown"})


def _distinct(votes: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    distinct = votes.drop_duplicates([*COLUMNS, "is_truth"])
    if len(twice := distinct[distinct.duplicated(["key", "annotator", "is_truth"])]):
        key, annotator = twice[["key", "annotator"]].iloc[0]
        raise InputError(f"{annotator!r} gives the row {key!r} two different labels. Keep one of those votes.")
    if repeats := len(votes) - len(distinct):
        warnings.append(f"{repeats:,} votes repeat an annotator's earlier vote on the same row, and count once.")
    return distinct


def _consensus(votes: pd.DataFrame) -> pd.Series:
    """Return each key's label. A tie is broken by the key, so that it does not depend on the order of the rows."""
    from gbcore.audit.annotators import consensus_labels
    from gbcore.data.votes import Votes

    (rows, keys), (annotators, names) = pd.factorize(votes["key"]), pd.factorize(votes["annotator"])
    labels, classes = pd.factorize(votes["label"], sort=True)
    if len(keys) == len(votes) or len(classes) < 2:
        return votes.drop_duplicates("key").set_index("key")["label"]
    found = Votes(rows, annotators, labels, names.tolist())
    return pd.Series(classes[consensus_labels(found, (len(keys), len(classes)), key_hashes(pd.Series(keys)))], keys)


def _attach(table: Table, opinions: pd.DataFrame, truth: pd.DataFrame, keys: pd.Series) -> Table:
    classes, warnings = table.labels.drop_duplicates().tolist(), table.warnings
    labels = opinions["label"].map({text: match_label(text, classes) for text in opinions["label"].unique()})
    if len(lost := opinions["label"][labels.isna()]):
        warnings += (f"No row's consensus is {some(lost.unique())}, so the {len(lost):,} votes for that are left out.",)
    rows = opinions["key"].map(pd.Series(keys.index, keys))
    votes = pd.DataFrame({"row": rows, "annotator": opinions["annotator"], "label": opinions["label"]})[labels.notna()]
    decided = truth[["key", "label"]].rename(columns={"label": "decision"}).assign(reviewer=truth["annotator"])
    guesses = {**table.guesses, "votes": len(votes), "annotators": votes["annotator"].nunique()}
    return replace(
        table, votes=votes, ground_truth=decided if len(decided) else None, warnings=warnings, guesses=guesses
    )
