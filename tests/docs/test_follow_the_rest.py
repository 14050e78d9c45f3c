"""Follows the other pages, and runs the examples. Pages that start services must all be here,
in one worker, because they share the default ports.
"""

import pytest

from tests.docs.follower import STUDY_PAGES, Terminal, each_page, follow
from tests.docs.pages import PAGES, ROOT

pytestmark = pytest.mark.slow


@each_page(lambda page: page.stem not in (*STUDY_PAGES, "pilot"))
def test_a_reader_can_follow(page, tmp_path):
    follow(page, tmp_path)


def examples_that_no_page_runs():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = sorted(path.name for path in (ROOT / "examples").glob("*.py"))
    return [name for name in names if f"$ python examples/{name}" not in manual]


@pytest.mark.parametrize("name", examples_that_no_page_runs())
def test_an_example_runs(name, tmp_path):
    with Terminal(tmp_path) as terminal:
        assert terminal.run(f"python examples/{name}")
