"""The kernels' arithmetic on days, run as plain Python, against NumPy's calendar."""

import numpy as np
import pytest

from countcast.models.online.normal import dates
from countcast.models.online.normal.layout import NO_DAY
from tests.support.reference import dates as reference


def test_weekdays_and_months_are_numpys():
    days = np.arange(-40_000, 90_000, 13)
    assert [dates.month_of(day) for day in days.tolist()] == reference.month(days).tolist()
    mondays = days[[dates.weekday_of(day) == 0 for day in days.tolist()]]
    assert np.is_busday(mondays.astype("M8[D]"), "Mon").all()
    months = np.arange(-1500, 3000)
    assert [dates.month_start(m) for m in months.tolist()] == reference.month_start(months).tolist()


def test_the_rules_are_those_of_the_reference():
    named = tuple((months, reference.WAYS[way], most) for months, way, most in dates.RULES)
    assert named == reference.RULES


@pytest.mark.parametrize("monday", [0, 5, 6])
@pytest.mark.parametrize("way", range(6), ids=reference.WAYS)
def test_a_place_in_a_month_is_numpys_and_leads_back_to_its_day(way, monday):
    name = reference.WAYS[way]
    for month in [-1, 0, *range(648, 662), 1561]:  # With a leap year, and 2100, which is none.
        days = np.arange(*reference.month_start([month, month + 1]))
        places = reference.place(days, name, monday).tolist()
        assert [dates.place_of(day, month, way, monday) for day in days.tolist()] == places
        for weekday in range(7) if name.startswith("weekday") else [None]:
            found = {
                place: day
                for place, day in zip(places, days.tolist(), strict=True)
                if weekday in (None, reference.weekday(day))
            }
            ours = [dates.day_at(place, month, way, weekday, monday) for place in range(32)]
            assert ours == [found.get(place, NO_DAY) for place in range(32)]
