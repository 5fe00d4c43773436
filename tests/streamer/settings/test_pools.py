import pytest
from pydantic import ValidationError

from countcast.streamer.settings.pools import pool_of
from countcast.streamer.settings.schema import Settings

SETTINGS = Settings(
    views=[{"name": "calls", "by": ["queue"]}],
    prometheus={"url": "http://127.0.0.1:9090", "queries": [{"name": "http", "count": "up"}]},
    rules=[
        {"match": "calls:vip", "pool": "vips"},
        {"match": "alone", "pool": False},
        {"match": "sales*", "like": "sales"},
        {"match": "shop-ny", "pool": "shops", "timezone": "America/New_York"},
        {"match": "shop-*", "pool": "shops"},
        {"match": "*l*", "holidays": "US"},
    ],
)


@pytest.mark.parametrize(
    ("series", "pool"),
    [
        ("calls:support", "calls"),
        ("calls:vip", "vips"),
        ('http{job="mail"}', "http"),
        ("http_errors", "default"),
        ("mail", "*l*"),
        ("sales-new", "like sales"),
        ("sales", "sales*"),
        ("alone", None),
    ],
)
def test_a_pool_is_the_named_one_or_that_of_a_view_a_query_or_a_rule(series, pool):
    key = pool_of(SETTINGS, series)
    assert (key and key.name) == pool


def test_a_name_is_one_pool_only_on_one_clock():
    new_york, one, other = (pool_of(SETTINGS, name) for name in ("shop-ny", "shop-1", "shop-2"))
    assert one == other
    assert new_york.id != one.id


@pytest.mark.parametrize("value", [True, "", 3])
def test_a_pool_is_a_name_or_false(value):
    with pytest.raises(ValidationError, match="write a name"):
        Settings(pool=value)


def test_a_variable_can_keep_series_alone():
    assert pool_of(Settings(pool="false"), "a") is None
