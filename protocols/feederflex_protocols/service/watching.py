"""Tells a service when a file of its folder has been replaced or edited."""

from pathlib import Path


class Watch:
    def __init__(self, *paths: Path) -> None:
        self._paths = paths
        self._seen: object = None

    def has_changed(self) -> bool:
        """Since it was last asked, and so always at first."""
        before, self._seen = self._seen, tuple(map(_stamp, self._paths))
        return self._seen != before


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_ctime_ns, facts.st_size
