"""Keeps a process, and its children, to the feederflex in one tree.

An editable install puts the checkout on every path, so the release could borrow from it unnoticed.
"""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

TREE = Path(os.environ["FEEDERFLEX_TEST_TREE"])


class OneTree:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if not name.startswith("feederflex") or "." in name:
            return None
        spec = PathFinder.find_spec(name)
        if not (spec and spec.origin and Path(spec.origin).is_relative_to(TREE)):
            raise ModuleNotFoundError(f"{name} is not in {TREE}", name=name)
        return spec


sys.meta_path.insert(0, OneTree)
