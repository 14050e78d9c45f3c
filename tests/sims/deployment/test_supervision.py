"""The Compose file, the systemd units, and what the agent's image must hold."""

import configparser
import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from feederflex import InputError
from feederflex.api.configs import read_any_config
from feederflex.api.deploy import deploy
from feederflex_sims.deployment.deploy import Deployment, folder_names
from feederflex_sims.deployment.supervision import write_compose, write_units
from tests.conftest import require
from tests.sims.deployment.rig import ROOT, STREET

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="is for Linux hosts")
AWKWARD = [
    "plant",
    "no",
    'a"}\n    privileged: true',
    "b\nExecStartPre=/bin/false\r\x85\u2028\x00",
    "${HOME} $PATH 100%h %",
    "Müller 🏠 \\",
    "x" * 5000,
]


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return deploy("european-lv", tmp_path_factory.mktemp("street"), overrides=STREET)


@pytest.fixture
def awkward(tmp_path):
    homes = {n: tmp_path / "homes" / own / "agent.toml" for n, own in folder_names(AWKWARD).items()}
    made = Deployment(None, tmp_path / "plant/plant.toml", homes)
    for file in made.plant, *homes.values():
        file.parent.mkdir(parents=True)
    write_compose(tmp_path, made.services())
    write_units(tmp_path, made.services())
    return made.to_json()


def compose(made):
    return yaml.safe_load(Path(made["compose"]).read_text())


def units(made):
    found = {}
    for path in Path(made["systemd"]).iterdir():
        found[path.stem] = unit = configparser.ConfigParser(interpolation=None)
        unit.read_string(path.read_text().replace("\\\n", " "))
    return found


def test_the_compose_file_fits_its_schema(street, awkward):
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    rules = json.loads(schema.read_text())
    validator = jsonschema.validators.validator_for(rules)(rules)
    validator.validate(compose(awkward))
    validator.validate(document := compose(street))
    document["services"]["plant"]["restarts"] = "always"
    assert not validator.is_valid(document)


def test_a_container_has_only_its_own_folder_and_is_not_root(street):
    configs = street["homes"] | {role: street[role] for role in ("coordinator", "plant")}
    services = compose(street)["services"].values()
    assert {each["labels"]["feederflex.name"] for each in services} == set(configs)
    for service in services:
        config = Path(configs[service["labels"]["feederflex.name"]])
        assert [
            (Path(street["compose"]).parent / v["source"], v["target"], v.get("read_only", False))
            for v in service["volumes"]
        ] == [(config.parent, "/service", True), (config.parent / "state", "/service/state", False)]
        assert service["command"] == [config.stem, "/service"]
        assert (service["image"] == "feederflex-agent") == (config.stem == "agent")
        assert service["user"].split(":")[0] == str(os.getuid() or 10001)
        assert service["healthcheck"]["test"] == ["CMD", "feederflex", "status", "/service"]
        assert service["restart"] == ("on-failure" if config.stem == "plant" else "unless-stopped")
        assert "ports" not in service
    for role in "coordinator", "plant":
        assert read_any_config(Path(street[role])).listen.startswith("tcp://127.0.0.1:")


def test_a_unit_has_only_its_own_folder_and_user(street):
    found = units(street)
    assert set(found) == {f"feederflex-{name}" for name in compose(street)["services"]}
    for name, unit in found.items():
        service = unit["Service"]
        assert (service["DynamicUser"], service["StateDirectory"]) == ("yes", name)
        assert re.findall(r"%S/([\w-]+)", service["ExecStart"]) == [name, name]
        assert service["Restart"] == ("on-failure" if name == "feederflex-plant" else "always")


def test_a_unit_feeds_the_watchdog_only_while_status_passes(street, tmp_path):
    stand_ins = {
        "sleep": "echo >> checks; [ $(wc -l < checks) -le 4 ]",
        "feederflex": '[ $1 = status ] || { echo "$@"; exit 7; }; [ $(wc -l < checks) != 2 ]',
        "systemd-notify": "echo $(wc -l < checks) $1",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    words = shlex.split(units(street)["feederflex-home-farm"]["Service"]["ExecStart"])
    path = {"PATH": f"{tmp_path}:{os.defpath}"}
    done = subprocess.run(words, cwd=tmp_path, env=path, capture_output=True, text=True, timeout=30)
    assert done.returncode == 7
    assert sorted(done.stdout.splitlines()) == [
        *(f"{check} WATCHDOG=1" for check in (1, 3, 4)),
        "agent %S/feederflex-home-farm",
    ]


def test_systemd_finds_no_fault_in_the_units(street, awkward):
    require(shutil.which("systemd-analyze"), "needs systemd-analyze")
    for made in street, awkward:
        words = ["systemd-analyze", "verify", "--man=no", *Path(made["systemd"]).iterdir()]
        done = subprocess.run(words, capture_output=True, text=True)
        # A line that it ignores is only a warning, and it also remarks on the machine's own units.
        assert (done.returncode, re.findall(".*feederflex.*", done.stderr)) == (0, [])


def test_names_stay_text(street, awkward):
    plant, *homes = compose(awkward)["services"].values()
    labels = [home["labels"]["feederflex.name"] for home in homes]
    assert labels == [name.replace("$", "$$") for name in AWKWARD]
    assert all(set(home) == set(plant) for home in homes)

    found, plain = units(awkward), units(street)["feederflex-plant"]
    assert len(found) == len(AWKWARD) + 1
    for unit in found.values():
        assert {s: list(unit[s]) for s in unit} == {s: list(plain[s]) for s in plain}
    described = {unit["Unit"]["Description"] for unit in found.values()}
    assert 'feederflex agent "${HOME} $PATH 100%%h %%"' in described
    assert 'feederflex agent "Müller 🏠 \\"' in described


def test_a_users_files_are_kept_and_stale_units_are_not(street, tmp_path):
    (tmp_path / "compose.yaml").write_text("mine")
    for force in (False, True):
        with pytest.raises(InputError, match=r"compose\.yaml: is in the way"):
            deploy("european-lv", tmp_path, overrides=STREET, force=force)
    assert (tmp_path / "compose.yaml").read_text() == "mine"

    shutil.copy(street["compose"], tmp_path)
    with pytest.raises(InputError, match=r"compose\.yaml already; --force"):
        deploy("european-lv", tmp_path, overrides=STREET)
    shutil.copytree(street["systemd"], tmp_path / "systemd")
    (tmp_path / "systemd/feederflex-backup.service").write_text("[Unit]\n")
    made = deploy("european-lv", tmp_path, overrides=STREET, mode="none", force=True)
    assert set(units(made)) ^ set(units(street)) == {"feederflex-backup", "feederflex-coordinator"}
    assert "coordinator" not in compose(made)["services"]


def test_an_agent_of_any_mode_imports_only_what_its_image_holds():
    script = """
import sys
before = set(sys.modules)
import feederflex.cli, feederflex_agents.runtime.main, feederflex_protocols.service.key_ring
from feederflex_protocols.modes import MODES, load_class
for mode in MODES.values():
    load_class(mode.policy)
print(*{name.partition(".")[0] for name in set(sys.modules) - before})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    loaded = set(done.stdout.split()) - sys.stdlib_module_names
    assert "numpy" in loaded, done.stderr
    held, wanted = set(), re.findall(r"(?m)^[\w-]+", (ROOT / "agents/requirements.txt").read_text())
    while wanted:
        held.add(name := canonicalize_name(wanted.pop()))
        with contextlib.suppress(metadata.PackageNotFoundError):
            needs = map(Requirement, metadata.requires(name) or [])
            wanted += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
    assert not held & {"pandas", "scipy", "pandapower", "pyarrow"}
    providers = metadata.packages_distributions()
    used = {canonicalize_name(name) for module in loaded for name in providers.get(module, [])}
    assert used - {"feederflex"} <= held
