import re
import tomllib

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.settings.load import load_settings
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import countcast
from tests.support.docs import page

SERVER = '[prometheus]\nurl = "http://127.0.0.1:9090"\n'
QUERY = '[[prometheus.queries]]\nname = "errors"\ncount = "sum(increase(x[$interval]))"\n'


def written(tmp_path, text):
    (tmp_path / "settings.toml").write_text(text)
    return tmp_path / "settings.toml"


def test_check_points_a_sum_to_queries(tmp_path):
    done = countcast("check", written(tmp_path, SERVER + 'selector = "sum(x)"'))
    assert done.returncode != 0
    assert re.search(r"settings.toml:3: .*'sum\(x\)'.*prometheus.queries", done.stderr)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (f"{SERVER}selector = '{selector}'", "not a plain selector")
            for selector in ["x[5m]", "x{", "x offset 5m", "a / b", 'x{a="b"} or y{a="b"}']
        ),
        (QUERY, "a query needs a url"),
        (SERVER + QUERY + QUERY, "two queries are named errors"),
        (SERVER + QUERY.replace("errors", "a{b}"), "letters, digits and _"),
        (
            SERVER + QUERY.replace("$interval", "$__rate_interval"),
            r"\$__rate_interval is not known",
        ),
        (SERVER + QUERY + 'exposure = " "', "exposure: it is empty"),
        (SERVER + QUERY + 'exposur = "x"', "did you mean exposure"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        load_settings(written(tmp_path, text))


@pytest.mark.parametrize(
    "selector",
    ["a:b_total", ' x { a =~ "(b|c){2}\\"#" , } # note', '{"a.b", "c.d"=`}`}', "http.hits_total"],
)
def test_any_plain_selector_is_taken(selector):
    source = {"url": "http://127.0.0.1:9090", "selector": selector}
    assert Settings(prometheus=source).prometheus.selector == (selector,)


def test_a_querys_series_are_totals_under_any_rule_and_no_others_are():
    text = page("monitoring.md", "Prometheus as a source")
    settings = Settings(**tomllib.loads(re.search("```toml\n(.*?)```", text, re.S)[1]))
    names = ["errors", 'errors{service="a"}', "requests", "errors_total", "my_errors"]
    assert [settings.for_series(name).kind for name in names] == ["totals"] * 3 + ["arrivals"] * 2
    assert settings.for_series(names[1]).alerts.direction == "up"
