"""What the docs say of the tests."""

import re

from tests.support.needs import ROOT


def test_every_test_that_the_durability_page_names_exists():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/durability.md").read_text("utf-8")))
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", sources)) == set()
