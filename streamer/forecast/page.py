"""The parts of a report: one HTML file, which runs no script and loads nothing."""

from html import escape
from pathlib import Path

MAX_SERIES = 50
_OPEN_ROWS = 40
_WORDS = ("note", "start", "end", "name", "in this plan")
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
<p>{lead}</p>
{sections}
<ul>{notes}</ul>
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
details, .table { overflow-x: auto; }
.table { margin: 8px 0 16px; }
summary { cursor: pointer; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: 4px 0 4px 22px; border-bottom: 1px solid #edeff3; text-align: right; }
tr > :first-child { padding-left: 0; text-align: left; }
.words { text-align: left; }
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


def write_page(path: Path, title: str, lead: str, sections: list[str], notes: list[str]) -> None:
    page = _PAGE.format(
        title=escape(title),
        style=_STYLE,
        lead=escape(lead + " The notes at the end say what was assumed." * bool(notes)),
        sections="\n".join(sections),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def section(heading: str, summary: str, html: str) -> str:
    return f"<section>\n<h2>{escape(heading)}</h2>\n<p>{escape(summary)}</p>\n{html}\n</section>"


def pictures(wide: str, narrow: str) -> str:
    return f'{wide}<div class="narrow">{narrow}</div>'


def table(rows: list[list[str]]) -> str:
    """The first row is the header."""
    return f'<div class="table">{_table(rows)}</div>'


def figures(rows: list[list[str]], title: str = "The figures") -> str:
    """A table that is folded away if it is long."""
    shown = " open" * (len(rows) - 1 <= _OPEN_ROWS)
    return f"<details{shown}><summary>{escape(title)}</summary>\n{_table(rows)}</details>"


def _table(rows: list[list[str]]) -> str:
    header, *body = rows
    marks = [' class="words"' * (title in _WORDS) for title in header]
    lines = _row("th", header, marks), *(_row("td", cells, marks) for cells in body)
    return f"<table>\n{''.join(lines)}</table>"


def _row(tag: str, cells: list[str], marks: list[str]) -> str:
    pairs = zip(cells, marks, strict=True)
    return f"<tr>{''.join(f'<{tag}{mark}>{escape(cell)}</{tag}>' for cell, mark in pairs)}</tr>\n"
