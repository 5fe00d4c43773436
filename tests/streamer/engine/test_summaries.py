import pytest

from tests.support.engine import Rig, minutes

NORMAL = [1000] * 400


def test_a_drop_that_ends_in_a_backlog_is_not_called_normal_or_extra():
    rig = Rig(kind="totals")
    rig.feed(minutes(NORMAL + [0] * 2 + [4000] * 3))
    ended = rig.alerts[1]
    assert (ended.state, ended.direction) == ("resolved", "down")
    assert ended.count > ended.high
    assert ended.summary.startswith("Drop over: 4,000 came")
    assert "extra" not in ended.summary


def test_a_summary_names_the_zone_of_its_time():
    rig = Rig(kind="totals", timezone="America/New_York")
    rig.feed(minutes([*NORMAL, 0]))
    assert rig.alerts[0].summary.endswith("missing since 2026-03-02 01:40 EST.")


@pytest.mark.parametrize(("after", "states"), [("30m", 2), ("never", 1)])
def test_new_normal_after_says_when_a_lasting_change_resolves(after, states):
    rig = Rig(kind="totals", alerts={"new_normal_after": after})
    rig.feed(minutes(NORMAL + [3000] * 600))
    assert [alert.state for alert in rig.alerts] == ["firing", "resolved"][:states]
