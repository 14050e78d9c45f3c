"""Field fault 32. Each row is a time, a connection, and whether its frame is admitted."""

import pytest

from feederflex_protocols.links.twins import Twins

RESTART = [(0, "a", True), (60, "b", True), (120, "b", True), (500, "c", True)]
LATE_FRAMES = [
    (0, "a", True),
    (60, "b", True),
    (70, "a", True),
    (70.1, "a", True),
    (120, "b", True),
]
COPY = [(0, "a", True), (30, "b", True), (60, "a", True), (90, "b", True), (120, "a", True)]
COPY += [(150, "b", False), (180, "a", True), (210, "b", False)]
ORIGINAL_RESTARTS = [(215, "c", True), (270, "b", False), (330, "c", True), (450, "b", False)]
ORIGINAL_ENDS = [(330, "b", False), (390, "b", True), (450, "b", True)]


@pytest.mark.parametrize(
    "frames", [RESTART, LATE_FRAMES, COPY + ORIGINAL_RESTARTS, COPY + ORIGINAL_ENDS]
)
def test_only_the_newer_of_two_live_connections_is_refused(frames):
    twins = Twins(silence_s=180)
    assert [(at, each, twins.admits("Farm", each.encode(), at)) for at, each, _ in frames] == frames
    assert twins.doubled(frames[-1][0]) == ([] if frames[-1][2] else ["Farm"])
