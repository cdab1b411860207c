import re
from pathlib import Path

import pytest

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import load_settings, parse_assignments
from gbcomponents.settings.template import commented_yaml

LEAST = {"data": "a.csv", "target": "y"}


@pytest.fixture
def load(tmp_path):
    def from_text(text, **overrides):
        (tmp_path / "pipeline.yaml").write_text(text, encoding="utf-8")
        return load_settings(tmp_path / "pipeline.yaml", overrides)

    return from_text


def test_an_override_changes_one_key_and_each_path_starts_where_it_was_written(load, tmp_path):
    settings = load(
        "data: a.csv\ntarget: y\nsampling: {rho: 7, budget: 9}", sampling={"rho": 3, "corrections": "c.csv"}
    )
    assert (settings.sampling.rho, settings.sampling.budget) == (3, 9)
    assert (settings.data, settings.sampling.corrections) == (str(tmp_path / "a.csv"), str(Path.cwd() / "c.csv"))


def test_yaml_keeps_words_and_codes_as_text(load):
    settings = load(
        "data: s3://b/a.csv\ntarget: no\nid: 15\ndrift: {action: off}\nguard: {enabled: no}\n"
        "sampling: {protect: [007, yes, 1]}\ntraining: {params: {tol: 1e-3}}"
    )
    assert (settings.data, settings.target, settings.id, settings.drift.action) == ("s3://b/a.csv", "no", "15", "off")
    assert settings.sampling.protect == ["007", "yes", 1]
    assert settings.training.params == {"tol": 0.001} and not settings.guard.enabled


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("samplng: {rho: 3}", "Did you mean 'sampling'"),
        ("rho: 3", "Did you mean 'sampling.rho'"),
        ("validation: {checks: {leakge: fail}}", "Did you mean 'leakage'"),
        ("read: {roles: {fee: numerc}}", "read.roles.fee cannot be 'numerc'. Did you mean 'numeric'"),
        ("sampling: {budget: 1.5}", "sampling.budget: "),
        ("n_jobs: 0", "n_jobs: 0 leaves no thread"),
        ("name: ../up", "name: use up to 100 letters"),
        ("format_version: 2", "format_version"),
        ("seed: 1\nseed: 2", "line 4 is not valid YAML: 'seed' is set twice"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
    ],
)
def test_a_fault_is_named(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(f"data: a.csv\ntarget: y\n{text}")


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("exports/Churn 2024.csv.gz", "Churn-2024"),
        ("s3://bucket/events/", "events"),
        ("postgresql://me:p/a?s=s@db/shop?sslmode=require", "shop"),
        ("postgresql://me:secret@db", "db"),
        ("https://host/a.csv?token=x/y@z", "a"),
    ],
)
def test_the_name_comes_from_the_data_and_holds_no_secret(data, name):
    assert Settings(data=data, target="y").name == name


def test_assignments_reach_any_depth_and_keep_odd_text():
    assignments = ["read.roles.a.b=ignored", "read.delimiter=|", "sampling.protect=[a, 1]", "read.query=x = '#: y'"]
    assert parse_assignments(assignments) == {
        "read": {"roles": {"a.b": "ignored"}, "delimiter": "|", "query": "x = '#: y'"},
        "sampling": {"protect": ["a", 1]},
    }


def test_the_template_means_the_same_with_its_defaults_uncommented(load):
    settings = load_settings(None, LEAST)
    text = commented_yaml(settings)
    uncommented, count = re.subn(r"(?m)^( *)# ([a-z_]+: )", r"\1\2", text)
    assert count > 40
    assert load(text) == load(uncommented) == settings
