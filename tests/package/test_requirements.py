import ast
import sys
from importlib.metadata import packages_distributions
from pathlib import PurePath

from packaging.utils import canonicalize_name

from tests.package.requirements import PACKAGES, ROOT, declared, listed_in

# Only their files are read: plotly.js, and the time zones where the system has none.
DATA_ONLY = {"plotly", "tzdata"}
PART_OF = {"pydantic-core": "pydantic"}


def names(requirements):
    return {canonicalize_name(each.name) for each in requirements}


def imported_modules():
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_the_dependencies_are_exactly_what_the_source_imports():
    own = {PurePath(package).name for package in PACKAGES}
    modules = set(imported_modules()) - own - sys.stdlib_module_names
    providers = packages_distributions()
    used = {canonicalize_name(name) for each in modules for name in providers.get(each, [each])}
    used = {PART_OF.get(name, name) for name in used}
    assert used | DATA_ONLY == names(declared("mqtt", "simbench", "sunspec", "sweep"))


def test_an_agent_asks_for_the_same_versions_and_has_the_devices_extras():
    assert declared("mqtt", "sunspec") - declared() < listed_in("agents/requirements.txt")
    assert listed_in("agents/requirements.txt") < declared("mqtt", "sunspec")


def test_ci_pins_every_dependency_to_a_version_that_it_allows():
    pins = {canonicalize_name(pin.name): pin.specifier for pin in listed_in("constraints.txt")}
    for wanted in declared("mqtt", "sunspec", "sweep", "dev"):
        if wanted.name != "feederflex":
            [pin] = pins[canonicalize_name(wanted.name)]
            assert pin.version in wanted.specifier, wanted


def test_the_images_get_every_package():
    allowed = (ROOT / ".dockerignore").read_text("utf-8").splitlines()
    assert {f"!{package}" for package in PACKAGES} <= set(allowed)
