"""What the docs point to exists: pages, headings and tests."""

import re
from collections import Counter
from itertools import pairwise
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

from tests.support.docs import page
from tests.support.needs import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


def tokens(path):
    return MarkdownIt().enable("table").parse(path.read_text("utf-8"))


def anchors(path):
    """As GitHub makes them from headings."""
    seen = Counter()
    for before, heading in pairwise(tokens(path)):
        if before.type == "heading_open":
            words = "".join(child.content for child in heading.children)
            slug = re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def links(path):
    inline = [child for token in tokens(path) for child in token.children or ()]
    return [each.attrs[key] for each in inline for key in ("href", "src") if key in each.attrs]


def broken(targets, source, known):
    """`known` caches the anchors of each page."""
    for target in targets:
        url = urlsplit(target)
        if url.scheme:
            continue
        path = source.parent / unquote(url.path) if url.path else source
        if not (target and path.exists()):
            yield target
        elif url.fragment:
            if path not in known:
                known[path] = set(anchors(path))
            if unquote(url.fragment) not in known[path]:
                yield target


def test_a_link_to_no_page_or_no_heading_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# A `user's` page\n## Twice\n## Twice\n```sh\n# remark\n```\n")
    good = ["b.md", "b.md#a-users-page", "b.md#twice-1", "#top", "https://example.com/c.md"]
    bad = ["c.md", "b.md#remark", "b.md#twice-2", "#twice", ""]
    source = tmp_path / "a.md"
    source.write_text("# Top\n" + " ".join(f"[x]({each})" for each in good + bad) + " ![x](c.png)")
    assert list(broken(links(source), source, {})) == [*bad, "c.png"]


def test_every_relative_link_and_anchor_resolves():
    known = {}
    found = [
        f"{path.name}: {target}"
        for path in [ROOT / "README.md", *PAGES]
        for target in broken(links(path), path, known)
    ]
    assert known
    assert found == []


def test_every_page_that_code_or_a_message_names_exists():
    folders = ("models", "streamer", "deploy", "benchmarks", "reproduce", "tools", "tests")
    named = {
        target.decode()
        for folder in folders
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
        for target in re.findall(rb"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_bytes())
    }
    assert named
    assert list(broken(named, ROOT / "README.md", {})) == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / urlsplit(target).path for target in links(ROOT / "README.md")}
    assert set(PAGES) - linked == set()


def test_every_test_that_the_durability_page_names_exists():
    named = set(re.findall(r"`(test_\w+)`", page("durability.md")))
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", sources)) == set()
