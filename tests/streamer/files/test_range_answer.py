import json

import pytest

from countcast.streamer.monitoring.names import name_of
from tests.support.tables import read, refusal, rows, said

METRICS = [{"__name__": "requests", "job": 'a "b"', "code": code} for code in ("200", "500")]


def answer(values, metrics=METRICS):
    pairs = [[1772442000 + 60 * step, str(value)] for step, value in enumerate(values)]
    result = [{"metric": metric, "values": pairs} for metric in metrics]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("part", [lambda whole: whole, lambda whole: whole["data"]["result"]])
def test_a_range_query_is_read_as_its_series(tmp_path, indent, part):
    table = read(tmp_path, json.dumps(part(answer([5, "NaN", 7.0588] * 600)), indent=indent))
    assert table.names == list(map(name_of, METRICS))
    assert table.labels[table.names[1]] == {"code": "500", "job": 'a "b"'}
    assert len(table) == 3600
    assert [row[1:] for row in rows(table)[:3]] == [
        ("2026-03-02T09:00:00Z", 5),
        ("2026-03-02T09:01:00Z", None),
        ("2026-03-02T09:02:00Z", 7),
    ]
    assert "rounded" in said(table)
    assert "counter" not in said(table)


def test_a_sum_with_no_labels_has_a_name_and_a_counter_is_pointed_out(tmp_path):
    table = read(tmp_path, json.dumps(answer(range(20), [{}])))
    assert (table.names, "--kind counter" in said(table)) == (["count"], True)


@pytest.mark.parametrize("value", ["-0.2", "+Inf"])
def test_a_value_that_is_no_count_is_refused(tmp_path, value):
    assert f"count is '{value}'" in refusal(tmp_path, json.dumps(answer([1, value])))
