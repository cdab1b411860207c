from datetime import timedelta

import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.dummy import DummyClassifier

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import merge, nest
from gbflow import retrain
from gbflow.cli import main
from gbflow.plumbing.deployments import FORM_FIELDS, build_deployment, cancel_missed_runs


def pipeline(**more):
    return Settings.model_validate({"data": "/data/churn.csv", "target": "left", **more})


def test_each_setting_is_in_one_field_of_the_form():
    settings = pipeline(sampling={"rho": 7, "partition_size": None}, training={"classifier": "dt"})
    fields = build_deployment(settings).parameters
    rest = fields.pop("settings")
    assert rest == {"sampling": {"partition_size": None}}
    assert (fields["target"], fields["rho"], fields["classifier"]) == ("left", 7, "dt")
    assert Settings.model_validate(merge(rest, nest({FORM_FIELDS[k]: v for k, v in fields.items()}))) == settings


def test_the_form_fields_are_the_parameters_of_the_flow():
    assert retrain.parameters.properties.keys() == {*FORM_FIELDS, "config", "force", "settings"}


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([pd.Series([1, 2])], {}, "name of the label column"),
        (["label", DummyClassifier()], {}, "name cannot be a DummyClassifier. Pass a model of your own as estimator="),
        (["label"], {"group": "customer"}, "'group'. Other settings go in settings="),
    ],
)
def test_a_misplaced_argument_is_named_before_prefect_sees_it(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        retrain(pd.DataFrame({"label": [1, 2]}), *arguments, **keywords)


def test_cron_keeps_its_time_zone():
    (entry,) = build_deployment(pipeline(schedule={"cron": "0 3 * * *", "timezone": "Asia/Tokyo"})).schedules
    assert (entry.schedule.cron, entry.schedule.timezone) == ("0 3 * * *", "Asia/Tokyo")


def test_an_interval_counts_from_local_midnight_whenever_it_is_deployed():
    (entry,) = build_deployment(pipeline(schedule={"interval": "6h", "timezone": "Asia/Tokyo"})).schedules
    assert entry.schedule.interval == timedelta(hours=6)
    assert entry.schedule.anchor_date.isoformat() == "2024-01-01T00:00:00+09:00"


def test_nothing_is_cancelled_outside_a_deployment():
    assert cancel_missed_runs() == 0


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("data: a.csv", ["--cron", "at three"], "not a cron expression"),
        ("data: a.csv", ["--cron", "0 3 * * *", "--interval", "1h"], "not both"),
        ("data: a.csv", ["pipeline.yaml"], "both describe the pipeline 'a'"),
        ("data: a.csv\nschedule: {crn: x}", [], "pipeline.yaml: There is no setting 'schedule.crn'"),
        ("data: https://me:hunter2@127.0.0.1/a.csv", [], "holds a password"),
        ("data: a.csv\nsplit: {test_data: 'https://me:hunter2@127.0.0.1/b.csv'}", [], "holds a password"),
    ],
)
def test_serve_refuses_bad_settings_before_it_starts_a_server(tmp_path, monkeypatch, text, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pipeline.yaml").write_text(f"target: y\n{text}")
    result = CliRunner().invoke(main, ["serve", "pipeline.yaml", *arguments])
    assert result.exit_code == 2
    assert message in result.output
    assert "hunter2" not in result.output
    assert "Starting" not in result.output
