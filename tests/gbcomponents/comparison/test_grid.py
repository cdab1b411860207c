import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.tree import DecisionTreeClassifier

from gbcomponents.comparison import grid
from gbcomponents.comparison.datasets import find_tables, read_dataset, reading_settings
from gbcomponents.comparison.folds import list_folds, load_fold
from gbcomponents.errors import DataRejected, InputError
from gbcomponents.settings.comparison import load_comparison
from gbcore.utils.inputs import scaled_matrix

FIGURES = ["sampler", "classifier", "noise", "fold", "sampled_rows", "accuracy", "g_mean"]


@pytest.fixture
def prepare(tmp_path, monkeypatch):
    monkeypatch.setenv("GBFLOW_HOME", str(tmp_path / "home"))

    def prepare(sizes=(150, 90), **options):
        X, y = make_blobs(list(sizes), centers=[(3 * k, 0) for k in range(len(sizes))], random_state=0)
        frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "shop": np.arange(len(y)) % 12, "label": y})
        frame.to_csv(tmp_path / "blobs.csv", index=False)
        defaults = {"data": str(tmp_path / "blobs.csv"), "target": "label", "classifiers": "dt", "folds": 3}
        settings = load_comparison(None, {**defaults, "n_jobs": 1, **options})
        return [read_dataset("blobs", reading_settings(settings.data[0], settings), settings)], settings

    return prepare


def run(datasets, settings, progress=lambda *_: None, **options):
    return grid.run_grid(datasets, settings, progress, **options)


def test_cells_are_scored_matched_and_reused(prepare):
    datasets, settings = prepare(
        sizes=(150, 90, 3), samplers=["srs", "gbabs", "smote"], classifiers=["dt", "knn"], rho=[3, 5], folds=3
    )
    first = run(datasets, settings)
    cells = first.frame.set_index(["sampler", "classifier", "rho", "fold"]).sort_index()
    assert (first.computed, first.reused) == (3 * 6 * 2, 0)  # smote and none do not depend on rho
    assert cells.sampled_rows["srs"].equals(cells.sampled_rows["gbabs"])
    assert cells.sampling_seconds["gbabs", "dt"].equals(cells.sampling_seconds["gbabs", "knn"])  # one sample for both
    assert cells.accuracy["smote"].isna().all() and cells.reason["smote"].str.contains("smallest has 2").all()

    fold = next(list_folds(datasets, settings))
    rows = load_fold(fold, settings)
    tree = DecisionTreeClassifier(random_state=fold.seed).fit(rows.train.views.space[:], rows.train.y)
    assert cells.accuracy["none", "dt", 5, 0] == pytest.approx(tree.score(rows.test.views.space[:], rows.test.y))

    narrower = run(datasets, settings.model_copy(update={"samplers": ["srs"], "rho": [5], "name": "other"}))
    assert (narrower.computed, narrower.reused) == (0, 3 * 2 * 2)


@pytest.mark.slow
def test_an_interrupted_grid_resumes_and_ends_as_an_unbroken_one(prepare):
    datasets, settings = prepare(samplers=["ggbs", "enn"], noise=[0, 0.2])
    reports = []

    def interrupt(done, total, seconds_left):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(datasets, settings, interrupt)
    resumed = run(datasets, settings, lambda *report: reports.append(report))
    assert resumed.reused >= 7 and resumed.computed == 18 - resumed.reused
    assert reports[0] == (resumed.reused, 18, None) and reports[-1] == (18, 18, 0) and reports[-2][2] > 0
    unbroken = run(datasets, settings.model_copy(update={"n_jobs": 2}), force=True)
    assert unbroken.reused == 0
    pd.testing.assert_frame_equal(resumed.frame[FIGURES], unbroken.frame[FIGURES])


@pytest.mark.slow
def test_dask_gives_the_local_figures(prepare):
    from distributed import LocalCluster

    datasets, settings = prepare(samplers=["gbabs", "srs", "smote"], noise=0.2)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = run(datasets, settings.model_copy(update={"scheduler": cluster.scheduler_address}))
        assert any(cluster.scheduler.cumulative_worker_metrics)
    pd.testing.assert_frame_equal(remote.frame[FIGURES], run(datasets, settings, force=True).frame[FIGURES])


@pytest.mark.parametrize(
    "change",
    [
        {"sizes": (150, 91)},
        {"seed": 1},
        {"folds": 4},
        {"encoding": "ordinal"},
        {"noise_kind": "paired"},
        {"test_labels": "noisy"},
        {"max_rows": 100},
        {"read": {"roles": {"shop": "ignored"}}},
    ],
)
def test_whatever_changes_a_fold_changes_its_key(prepare, change):
    before, after = ({fold.key for fold in list_folds(*prepare(noise=0.2, **given))} for given in ({}, change))
    assert not before & after


@pytest.mark.parametrize("kind", ["uniform", "paired", "boundary"])
def test_flips_reach_the_test_labels_only_when_asked(prepare, kind):
    def load(**options):
        datasets, settings = prepare(noise_kind=kind, **options)
        return load_fold(next(list_folds(datasets, settings)), settings)

    given, clean, noisy = load(), load(noise=0.25), load(noise=0.25, test_labels="noisy")
    assert np.array_equal(given.test.views.space[:], clean.test.views.space[:]) and np.array_equal(
        given.test.y, clean.test.y
    )
    assert np.array_equal(clean.train.y, noisy.train.y)
    assert (noisy.train.y != given.train.y).sum() + (noisy.test.y != given.test.y).sum() == 60


def test_a_group_stays_in_one_fold(prepare):
    datasets, settings = prepare(group="shop", encoding="ordinal", folds=12)
    sizes = [load_fold(fold, settings).test.views.space.shape for fold in list_folds(datasets, settings)]
    assert sizes == [(20, 2)] * 12
    with pytest.raises(DataRejected, match="fewer groups"):
        prepare(group="shop", folds=13)


def test_the_ordinal_encoding_learns_from_training_rows_only():
    features = pd.DataFrame({"n": [10, 30, None, 50], "text": ["z", "a", "m", "new"], "same": [1, 1, 1, 2]})
    assert scaled_matrix(features, np.arange(3)).tolist() == [[0, 0, 0], [1, 0.5, 0], [0.5, 1, 0], [2, 1.5, 0]]


def test_a_folder_holds_separate_tables_unless_they_are_parts_of_one(tmp_path):
    for folder, columns in {"sets": "ab", "parts": "aa"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "README.md").write_text("About")
        for name, column in zip(["x", "y"], columns, strict=True):
            pd.DataFrame({column: [1]}).to_parquet(tmp_path / folder / f"{name}.parquet")
    sources = [tmp_path / "sets", tmp_path / "parts", tmp_path / "parts" / "x.parquet"]
    assert list(find_tables(list(map(str, sources)))) == ["x", "y", "parts", "parts/x"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"samplers": ["gbab"]}, InputError, "Did you mean 'gbabs'"),
        ({"noise": [20]}, InputError, "less than 1"),
        ({"reference": "smote"}, InputError, "not among the samplers"),
        ({"target": "labl"}, InputError, "blobs: .*'label'"),
        ({"target": "a"}, DataRejected, "too many to be classes"),
        ({"sizes": (50,)}, DataRejected, "fewer than two classes"),
        ({"folds": 200}, DataRejected, "Lower --folds"),
    ],
)
def test_bad_input_is_refused_with_its_fix(prepare, options, error, message):
    with pytest.raises(error, match=message):
        prepare(**options)


def test_the_ordinal_encoding_refuses_embeddings(tmp_path):
    pd.DataFrame({"vector": list(np.eye(40)), "label": np.arange(40) % 2}).to_parquet(file := tmp_path / "rows.parquet")
    settings = load_comparison(None, {"data": str(file), "target": "label", "encoding": "ordinal"})
    with pytest.raises(DataRejected, match=r"'vector' holds embeddings.*Set encoding to pipeline"):
        read_dataset("rows", reading_settings(str(file), settings), settings)
