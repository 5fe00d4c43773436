import pytest

from tests.support.tables import read, said

LAYOUTS = {
    "series,timestamp,count": lambda step: f"{1772442000 + 60 * step}",
    "series,year,count": lambda step: f"{2001 + step}",
    "series,year,month,count": lambda step: f"2026,{1 + step}",
    "series,year,Jan,Feb,Mar": lambda step: f"{2001 + step}",
    "series,date,09:00,09:30,10:00": lambda step: f"2026-03-{1 + step:02}",
}


def content(header, total):
    lines = [header]
    for step in range(8):
        start = LAYOUTS[header](step)
        cells = header.count(",") - start.count(",") - 1
        lines += (
            f"{s},{start}" + f",{n}" * cells for s, n in (("total", total), ("a", 2), ("b", 3))
        )
    return "\n".join([*lines, "Total" + "," * header.count(",") + "40"])


@pytest.mark.parametrize("header", LAYOUTS)
def test_a_series_called_total_is_kept_unless_it_is_the_sum_of_the_others(tmp_path, header):
    kept = read(tmp_path, content(header, 9))
    assert (kept.names, set(kept.count[kept.series == 0])) == (["total", "a", "b"], {9})
    summed = read(tmp_path, content(header, 5))
    assert (summed.names, len(summed)) == (["a", "b"], 2 * len(kept) // 3)
    assert "passed over lines 2, 5, 8" in said(summed)


def test_one_last_total_with_a_year_is_no_series(tmp_path):
    table = read(tmp_path, "series,year,count\na,2023,1\na,2024,2\na,2025,3\nTotal,2025,6\n")
    assert (table.names, len(table)) == (["a"], 3)
