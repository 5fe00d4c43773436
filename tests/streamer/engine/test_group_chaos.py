import os
import random

import pytest

from countcast.streamer.engine.commands.commands import Exclude, Forget
from countcast.streamer.engine.commands.exclusions import Exclusion
from tests.support.engine import T0
from tests.support.fleet import Fleet, name_of

PARTS = ['"eu"', '"us"', '"pay"', '"a"', name_of("eu", "pay", "a"), name_of("ap", "web", "b"), ""]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 3))))
def test_whatever_happens_each_page_resolves_once_and_nothing_is_left_open(seed):
    rng, factors = random.Random(seed), {}
    alerts = {"on_missing": ("hold", "fire", "resolve")[seed % 3]}
    fleet = Fleet(
        seed=seed, warm=100, kind=rng.choice(["totals", "totals", "arrivals"]), alerts=alerts
    )
    for step in range(60):
        if rng.random() < 0.2:
            factors = {rng.choice(PARTS): rng.choice([0, 0, None, None, 0.3, 5]) for _ in "12"}
        now_s, luck = T0 + 60 * fleet.minute, rng.random()
        if luck < 0.1:
            fleet.restart()
        elif luck < 0.2:
            fleet.tell(Forget(rng.choice(sorted(fleet.engine.series))))
        elif luck < 0.25:
            match = f"*{rng.choice(PARTS)}*"
            fleet.tell(Exclude(Exclusion(str(step), match, now_s - 120, now_s + 120, False, "")))
        fleet.run(1, factors)
    fleet.run(8)
    for name in sorted(fleet.engine.series, key=lambda _: rng.random()):
        fleet.tell(Forget(name))
    fleet.idle(400, T0)
    for records in (fleet.pages, fleet.alerts):
        firing = {}
        for record in records:
            assert record.parent != ""
            if record.state == "firing":
                assert firing.setdefault(record.series, record.id) == record.id
            else:
                assert firing.pop(record.series) == record.id
        assert (bool(records), firing) == (True, {})
    assert not [key for key in fleet.stored if "/case/" in key or "/queue/" in key]
