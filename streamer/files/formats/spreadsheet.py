"""Text on its way into a spreadsheet, and back."""

import unicodedata


def as_text(name: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    risky = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if risky else name


def from_text(cell: str) -> str:
    """A name, without the apostrophe that kept it from being run."""
    name = cell[1:] if cell and as_text(cell[1:]) == cell else cell
    return unicodedata.normalize("NFC", name.strip())
