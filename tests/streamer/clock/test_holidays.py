"""A holiday is the same one in every year, whatever the `holidays` package calls it."""

import subprocess
import sys
from datetime import date, timedelta

import holidays
import numpy as np
import pytest

from countcast.streamer.clock.holidays import holiday_key, plain_names, public_holidays
from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts.multistep import MultiStepForecast
from countcast.streamer.events.event import Event
from countcast.streamer.settings.load import load_settings
from tests.support.engine import Rig


def key(code, day):
    return holiday_key(code, date.fromisoformat(day), True)


@pytest.mark.parametrize(
    ("code", "plain", "marked", "mark"),
    [
        ("US", "2025-07-04", "2026-07-03", "observed"),
        ("US", "2025-12-25", "2022-12-26", "observed"),  # It follows the day itself.
        ("AE", "2024-04-10", "2035-12-01", "estimated"),
        ("KR", "2024-03-01", "2025-03-03", "Alternative holiday for"),
        ("HU", "2024-08-19", "2025-05-02", "2025"),
    ],
)
def test_a_name_that_gains_a_mark_or_a_date_is_the_same_holiday(code, plain, marked, mark):
    assert mark in public_holidays(code)[marked]
    assert key(code, plain) == key(code, marked) != 0


def test_each_day_of_a_long_holiday_is_its_own():
    first, again = (
        [key("AE", f"{month}-{day + later:02}") for later in range(3)]
        for month, day in (("2024-04", 10), ("2035-12", 1))
    )
    assert first == again
    assert len({*first, 0}) == 4


def test_no_country_has_a_mark_left_in_a_name():
    for code in holidays.list_supported_countries(include_aliases=False):
        for day in public_holidays(code)[date(2027, 1, 1) : date(2028, 1, 1)]:
            for name in plain_names(code, day):
                assert not any(mark in name for mark in ("observed", "estimated", "2027")), code


def test_the_machines_locale_changes_no_name():
    show = "from countcast.streamer.clock.holidays import *\n"
    show += "print([public_holidays(code)['2026-12-25'] for code in ('DE', 'CA', 'GB')])"
    shown = subprocess.check_output([sys.executable, "-c", show], env={"LANGUAGE": "th"}, text=True)
    assert shown.strip() == str(["Christmas Day"] * 3)


def test_every_region_is_accepted_in_any_case():
    for country, regions in holidays.list_supported_countries(include_aliases=False).items():
        for region in (each for each in regions if each != each.upper()):
            for code in (f"{country}-{region}", f"{country}-{region}".lower()):
                assert public_holidays(code).subdiv == region
    assert key("DE-Augsburg", "2026-08-08") != key("DE-BY", "2026-08-08") == 0


def test_an_unknown_region_is_refused_with_the_known_ones():
    with pytest.raises(UserError, match="write GB or one of GB-ENG, GB-NIR, GB-SCT, GB-WLS"):
        load_settings(None, holidays="GB-London")


@pytest.mark.parametrize(
    ("codes", "named"),
    [
        (["GB"], ["Easter Monday", "GB-ENG"]),
        (["CA"], ["Victoria Day", "CA-BC"]),
        (["GB-SCT"], []),
        (["GB", "GB-ENG"], []),
        (["US", "FR"], []),
    ],
)
def test_a_country_that_lacks_its_regions_days_gets_a_warning(caplog, codes, named):
    load_settings(None, rules=[{"match": "a", "holidays": codes}])
    assert len(caplog.records) == bool(named)
    assert all(each in caplog.text for each in named)


def test_eid_keeps_its_effect_when_estimated_and_when_the_package_renames_it(monkeypatch):
    def eid_ahead(rig):
        return MultiStepForecast(rig.engine.series["shop"], 30).compute()[(eid - today).days].mean

    settings = {"interval": "1d", "kind": "totals", "holidays": "AE"}
    known, today, eid = public_holidays("AE"), date(2027, 3, 1), date(2027, 3, 9)
    assert known[eid] == "Eid al-Fitr (estimated)"
    rig, draw = Rig(**settings), np.random.default_rng(0).poisson
    for day in (today - timedelta(back) for back in range(4 * 365, 0, -1)):
        count = draw(200 if "Fitr" in known.get(day, "") else 1000)
        rig.feed([Event("shop", 86_400.0 * (day - date(1970, 1, 1)).days, count, history=True)])
    assert (before := eid_ahead(rig)) == pytest.approx(200, rel=0.15)

    def renamed(*arguments):
        return [name.upper() for name in plain_names(*arguments)]

    monkeypatch.setattr("countcast.streamer.clock.holidays.plain_names", renamed)
    assert eid_ahead(Rig(rig.stored, **settings)) == pytest.approx(before)
