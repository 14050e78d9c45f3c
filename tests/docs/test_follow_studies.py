"""Follows the pages on studies. The others are in a second file, which another worker takes."""

import pytest

from tests.docs.follower import STUDY_PAGES, each_page, follow

pytestmark = pytest.mark.slow


@each_page(lambda page: page.stem in STUDY_PAGES)
def test_a_reader_can_follow(page, tmp_path):
    follow(page, tmp_path)
