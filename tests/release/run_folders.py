"""Reads run folders as `docs/run-folder.md` tells a user to."""

import json

import pandas as pd

from tests.release.versions import lost

TABLES = "households", "feeder", "homes", "events"


def table(folder, name):
    return pd.read_parquet(folder / f"{name}.parquet")


def document(path):
    return json.loads(path.read_bytes())


def lost_from_folder(released, now):
    """The files, columns and keys of a released run folder that today's lacks."""
    places = [each.name for each in released.iterdir() if not (now / each.name).exists()]
    for name in TABLES:
        old, new = (_column_kinds(table(folder, name)) for folder in (released, now))
        places += lost(old, new, values=True, path=f"{name}.parquet:")
    for name in "summary.json", "run.json":
        places += lost(document(released / name), document(now / name), path=f"{name}:")
    return places


def _column_kinds(frame):
    return {name: kind.kind for name, kind in frame.dtypes.items()}
