"""What the project says that it needs."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT = PYPROJECT["project"]
PACKAGES = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
# Modules that an agent does without.
HEAVY = "pandas", "scipy", "pandapower", "pyarrow", "plotly", "highspy", "clarabel", "opendssdirect"


def declared(*extras):
    extra = (line for name in extras for line in PROJECT["optional-dependencies"][name])
    return set(map(Requirement, (*PROJECT["dependencies"], *extra)))


def lowest(requirement):
    """It pinned to its lower bound, which must therefore be a version that exists."""
    bounds = [each.version for each in requirement.specifier if each.operator == ">="]
    return "==".join([requirement.name, *bounds])


def listed_in(file):
    lines = (ROOT / file).read_text("utf-8").splitlines()
    return {Requirement(line) for line in lines if line and not line.startswith("#")}
