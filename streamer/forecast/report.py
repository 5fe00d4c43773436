"""A forecast as one HTML file, which runs no script and loads nothing."""

from html import escape
from pathlib import Path

from countcast.streamer.forecast.picture import picture
from countcast.streamer.forecast.printing import caption, for_reading
from countcast.streamer.planning.outcome import Outcome
from countcast.streamer.terminal import progress_bar

MAX_SERIES = 50
_OPEN_ROWS = 40
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
<p>Nine counts in ten should fall within the 90% range. Times are on each series' own clock.</p>
<ul>{notes}</ul>
{sections}
</body>
</html>
"""
_STYLE = """
body { max-width: 1100px; margin: 24px auto; padding: 0 16px; background: #f5f6f8; color: #172033;
  font: 14px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0; font-size: 18px; }
p, ul, th, summary { margin: 4px 0; color: #5f6b7e; }
section { margin: 16px 0; padding: 16px; border: 1px solid #e2e5ea; border-radius: 10px;
  background: #fff; break-inside: avoid; }
svg { width: 100%; height: auto; }
details { overflow-x: auto; }
summary { cursor: pointer; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: 4px 0 4px 28px; border-bottom: 1px solid #edeff3; text-align: right; }
tr > :first-child { padding-left: 0; text-align: left; }
.narrow { display: none; }
@media screen and (max-width: 640px) {
  body { padding: 0 8px; }
  section { padding: 12px 8px; }
  section > svg { display: none; }
  .narrow { display: block; }
  table { width: 100%; font-size: 12px; white-space: normal; overflow-wrap: normal; }
  th, td { padding-left: 6px; }
}
"""


def write_report(path: Path, outcomes: list[Outcome], notes: list[str], source: str) -> None:
    shown = outcomes[:MAX_SERIES]
    if len(shown) < len(outcomes):
        omitted = f"This report shows the first {len(shown)} of {len(outcomes):,} series."
        notes = [*notes, f"{omitted} --series chooses others, and --out has them all."]
    sections = []
    with progress_bar("Drawing") as progress:
        for outcome in shown:
            sections.append(_section(outcome))
            progress(len(sections) / len(shown))
    page = _PAGE.format(
        title=escape(f"Forecast from {source}"),
        style=_STYLE,
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
        sections="\n".join(sections),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _section(outcome: Outcome) -> str:
    rows, (header, *body) = outcome.rows, for_reading(outcome)
    summary = (
        f"{sum(row.mean for row in rows):,.0f} expected from {outcome.when(rows[0])} to "
        f"{outcome.when(rows[-1])}, in {caption(outcome)}."
    )
    return (
        f"<section>\n<h2>{escape(outcome.name)}</h2>\n<p>{summary}</p>\n"
        f'{picture(outcome)}<div class="narrow">{picture(outcome, narrow=True)}</div>'
        f"<details{' open' * (len(rows) <= _OPEN_ROWS)}><summary>The figures</summary>\n<table>\n"
        f"{_row('th', header)}{''.join(_row('td', cells) for cells in body)}"
        "</table></details>\n</section>"
    )


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"
