import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import PAGES, ROOT, inline, tokens


def anchors(page):
    """As GitHub makes them from the headings."""
    found, seen = set(), Counter()
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(each.content for each in heading.children)
            slug = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return found


def targets(page):
    """The file and the anchor of each link and picture that stays in the repository."""
    links = [each.attrs["href"] for each in inline(page, "link_open")]
    links += [each.attrs["src"] for each in inline(page, "image")]
    return [
        (
            (page.parent / unquote(link.path)).resolve() if link.path else page,
            unquote(link.fragment),
        )
        for link in map(urlsplit, links)
        if not link.scheme
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_anchors_resolve(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in targets(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) - {file for file, _ in targets(PAGES[0])} == set()


def test_every_picture_is_shown():
    shown = {file for page in PAGES for file, _ in targets(page)}
    assert set((ROOT / "docs/images").iterdir()) - shown == set()


def test_pages_that_the_source_names_exist():
    files = [*ROOT.glob("feederflex/**/*.py"), *ROOT.glob("*/feederflex_*/**/*.py")]
    named = {name for f in files for name in re.findall(r"docs/[\w-]+\.md", f.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
