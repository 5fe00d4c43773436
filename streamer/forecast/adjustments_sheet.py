"""A workbook's adjustments, in a sheet that `--adjustments` can read back."""

from typing import Any

from countcast.streamer.forecast import cells


def fill_adjustments(sheet: Any, table: list[list[str]]) -> None:
    header, *rows = table
    cells.set_widths(sheet, [cells.name_width(list(column)) for column in zip(*table, strict=True)])
    sheet.freeze_panes = "A2"
    sheet.append(cells.header(sheet, header, len(header)))
    for row in rows:
        sheet.append([cells.text(sheet, each) if each else None for each in row])
