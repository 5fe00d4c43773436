from datetime import date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.hours import parse_hours
from countcast.streamer.clock.interval import Interval
from countcast.streamer.settings.series import SeriesSettings
from tests.support.engine import at


def calendar(**settings):
    return Calendar(SeriesSettings(**settings))


def bucket_at(text, **settings):
    clock = calendar(**settings)
    return clock.bucket(clock.index(at(text)))


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe"])
@pytest.mark.parametrize("interval", ["7m", "1h", "90m", "2h", "1d", "1w", "1mo", "3mo"])
def test_buckets_tile_the_year_with_no_hole_or_overlap(zone, interval):
    clock = calendar(interval=interval, timezone=zone)
    instants = range(int(at("2026-03-01T00:00Z")), int(at("2026-11-10T00:00Z")), 1789)
    buckets = [clock.bucket(clock.index(instant)) for instant in instants]
    assert all(b.start_s <= t < b.end_s for t, b in zip(instants, buckets, strict=True))
    assert all(at(bucket.stamp) == bucket.start_s for bucket in buckets)
    assert all(0 <= b.index - a.index <= 5 for a, b in pairwise(buckets))


@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
def test_a_day_runs_from_local_midnight_to_local_midnight(day, hours):
    bucket = bucket_at(f"{day}T18:00Z", interval="1d", timezone="America/New_York")
    assert bucket.stamp.startswith(f"{day}T00:00:00-0")
    assert bucket.end_s - bucket.start_s == hours * 3600


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"interval": "1w"}, "1969-06-16T00:00:00+00:00"),
        ({"interval": "1w", "offset": "6d"}, "1969-06-15T00:00:00+00:00"),
        ({"interval": "1mo"}, "1969-06-01T00:00:00+00:00"),
        ({"interval": "3mo"}, "1969-04-01T00:00:00+00:00"),
        ({"interval": "1h", "timezone": "Asia/Kolkata"}, "1969-06-18T17:00:00+05:30"),
    ],
)
def test_buckets_start_where_a_wall_calendar_would_have_them(settings, start):
    assert bucket_at("1969-06-18T12:10Z", **settings).stamp == start


def test_the_repeated_hour_of_autumn_has_two_instants():
    clock = calendar(timezone="America/New_York")
    wall = at("2026-11-01T01:30Z")
    assert clock.utc(wall) == at("2026-11-01T01:30-04:00")
    assert clock.utc(wall, second=True) == at("2026-11-01T01:30-05:00")


def test_open_buckets_are_those_that_a_minute_by_minute_search_finds():
    zone = ZoneInfo("Europe/Berlin")
    clock = calendar(
        interval="1h",
        timezone="Europe/Berlin",
        opening_hours=["mon-thu 09:30-17:00", "fri 22:00-02:00"],
        holidays="DE",
        closed_on_holidays=True,
    )

    def is_open(instant):
        wall = datetime.fromtimestamp(instant, zone)
        day, time = wall.weekday(), wall.hour + wall.minute / 60
        if date(2026, 4, 3) <= wall.date() <= date(2026, 4, 6):  # Good Friday to Easter Monday.
            return False
        return (
            (day < 4 and 9.5 <= time < 17)
            or (day, time >= 22) == (4, True)
            or (day == 5 and time < 2)
        )

    first = clock.index(at("2026-03-25T00:00Z"))
    indices = range(first, first + 20 * 24)
    opened = [i for i in indices if any(is_open(clock.start_s(i) + m * 60) for m in range(60))]
    for index in range(first, opened[-1]):
        assert clock.open_from(index) == next(i for i in opened if i >= index)


def test_holidays_come_from_the_country_and_from_the_users_dates():
    settings = {"holidays": "US", "holiday_dates": [date(2026, 8, 3)]}
    days = ["2026-11-26", "2026-08-03", "2026-08-04"]
    named, own, after = (bucket_at(f"{day}T12:00Z", **settings).holiday for day in days)
    assert after < 0 < own < named
    assert bucket_at("2027-11-25T12:00Z", **settings).holiday == named
    assert bucket_at("2026-12-25T12:00Z", **settings).holiday not in (0, own, named)
    assert bucket_at("2026-08-12T12:00Z", **settings).holiday == 0


@pytest.mark.parametrize("text", ["0s", "500ms", "2y", "5M", "soon", ""])
def test_an_impossible_interval_is_named(text):
    with pytest.raises(ValueError, match=repr(text)):
        Interval.parse(text)


@pytest.mark.parametrize("line", ["mon-fri", "xyz 9-17", "mon 09:00-25:00"])
def test_unreadable_opening_hours_are_refused(line):
    with pytest.raises(ValueError, match="is not"):
        parse_hours([line])
