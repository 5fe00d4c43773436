"""The manual, for tests that hold it to the product."""

from tests.support.needs import ROOT


def page(name, heading=None):
    """Its text, or that of one second-level section."""
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0] if heading else text
