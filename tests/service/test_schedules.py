"""Cron lines mean what they mean to cron."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from syncd.service.timetable import Ticks
from syncd.settings.schedule import parse_schedule

BERLIN = ZoneInfo("Europe/Berlin")


def ticks(text, start, number):
    now = datetime.fromisoformat(start).astimezone(UTC)
    trigger, found = Ticks(parse_schedule(text), BERLIN, now), [None]
    for _ in range(number):
        found.append(trigger.get_next_fire_time(found[-1], found[-1] or now))
    return [f"{tick.astimezone(BERLIN):%a %d %H:%M}" for tick in found[1:]]


@pytest.mark.parametrize(
    ("text", "start", "expected"),
    [
        ("0 6 * * 0", "2026-03-02T00:00Z", ["Sun 08 06:00"]),
        ("0 6 * * 7", "2026-03-02T00:00Z", ["Sun 08 06:00"]),
        ("0 6 * * 1-5", "2026-03-06T00:00Z", ["Fri 06 06:00", "Mon 09 06:00"]),
        ("0 3 13 * fri", "2026-04-09T00:00Z", ["Fri 10 03:00", "Mon 13 03:00"]),
        ("30 2 * * *", "2026-10-24T12:00Z", ["Sun 25 02:30", "Mon 26 02:30"]),
        ("30 2 * * *", "2026-10-25T01:10Z", ["Mon 26 02:30"]),
        ("30 2 * * *", "2026-03-28T12:00Z", ["Sun 29 03:00", "Mon 30 02:30"]),
        ("@daily", "2026-03-28T12:00Z", ["Sun 29 00:00", "Mon 30 00:00"]),
        ("every 90m", "2026-03-02T00:00Z", ["Mon 02 01:00", "Mon 02 02:30"]),
    ],
)
def test_ticks(text, start, expected):
    assert ticks(text, start, len(expected)) == expected


def test_hosts_that_start_at_different_times_agree_on_a_tick():
    origin = datetime(2000, 1, 1, tzinfo=UTC)
    trigger = Ticks(parse_schedule("every 1h"), BERLIN, origin)
    first = {trigger.get_next_fire_time(None, origin + timedelta(days=9, minutes=late)) for late in (0, 20, 59)}
    assert first == {origin + timedelta(days=9)}
