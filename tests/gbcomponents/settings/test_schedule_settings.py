from datetime import timedelta

import pytest

from gbcomponents.errors import InputError
from gbcomponents.settings.loading import parse
from gbcomponents.settings.schedule import ScheduleSettings


@pytest.mark.parametrize(
    ("given", "seconds"),
    [(90, 90), ("90", 90), ("45s", 45), ("30m", 1800), ("1.5 h", 5400), ("1d", 86400), ("2w", 1209600)],
)
def test_an_interval_is_read_and_survives_storage(given, seconds):
    schedule = parse(ScheduleSettings, {"interval": given})
    assert schedule.interval == timedelta(seconds=seconds)
    assert parse(ScheduleSettings, schedule.model_dump(mode="json")) == schedule


@pytest.mark.parametrize(
    "cron",
    ["@daily", "0 3 29 2 *", "0 3 L 2 *", "*/5 22-2 ? * fri-mon", "0 3 * * 1#2", "0 3 * * L5", "0 8-18/2 28-31 2 *"],
)
def test_a_cron_that_prefect_fires_is_accepted(cron):
    assert parse(ScheduleSettings, {"cron": cron}).cron == cron


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"interval": "daily"}, "not an interval"),
        ({"interval": 0}, "at least one second"),
        ({"interval": -5}, "at least one second"),
        ({"interval": "1h", "cron": "0 3 * * *"}, "not both"),
        ({"cron": "0 3 * * * *"}, "6 fields"),
        ({"cron": "0 3 30 2 *"}, "never fires"),
        ({"cron": "0 3 31 apr,jun *"}, "never fires"),
        ({"cron": "0 25 * * *"}, "not a cron expression"),
        ({"cron": "0 3 * *"}, "not a cron expression"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
    ],
)
def test_a_bad_schedule_is_explained(given, message):
    with pytest.raises(InputError, match=message):
        parse(ScheduleSettings, given)
