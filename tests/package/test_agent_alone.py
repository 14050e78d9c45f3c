"""An agent installed as docs/install.md says, beside services that are installed in full."""

import re
import socket

import pytest

from feederflex.api.deploy import deploy
from feederflex.api.status import status
from tests.package.environments import Environment
from tests.package.requirements import HEAVY, ROOT
from tests.sims.deployment.rig import STREET, free_addresses, until

pytestmark = pytest.mark.installed
STEPS = 30


@pytest.fixture(scope="module")
def light(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("light"))
    environment.install("-r", ROOT / "agents/requirements.txt")
    environment.install("--no-deps", wheel)
    probe = f"from importlib.util import find_spec; print(*filter(find_spec, {HEAVY}))"
    assert environment.run("python", "-c", probe).stdout.split() == []
    return environment


def deployed(folder, **more):
    options = {"mode": "distributed", "days": STEPS / 1440, "overrides": STREET, "speed": 300}
    return deploy("european-lv", folder, **options, **free_addresses(), **more)


@pytest.mark.parametrize("device", ["plant", "sunspec"])
def test_it_joins_the_coordinator_and_gives_what_is_asked(light, full, tmp_path, device):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1] if device == "sunspec" else None
    if port:  # for the plant's emulator
        full.install("-r", ROOT / "agents/requirements.txt")
    made = deployed(tmp_path / "street", sunspec=port)
    homes = made["homes"]
    with (
        full.service("coordinator", made["coordinator"]),
        light.service("agent", *homes.values()) as agents,
    ):
        # An agent is not healthy while it waits for its inverter, which the plant is yet to serve.
        until(lambda: all(status(f)["alive"] for f in (made["coordinator"], *homes.values())))
        summary = full.json("feederflex", "plant", made["plant"])
        members = light.json("feederflex", "status", made["coordinator"])["members"]
        agents.terminate()
        assert agents.wait(60) == 0
    assert set(members) == set(homes)
    # In this mode a home gives reactive power only when the coordinator asks.
    assert (summary["steps"], summary["reactive_kvarh"] > 0) == (STEPS, True), summary


def test_the_other_commands_say_in_one_line_what_to_install(light, tmp_path):
    made, day = deployed(tmp_path / "street"), ROOT / "examples/day.csv"
    heavy = {
        "compare": [],
        "control": [made["coordinator"]],
        "coordinator": [made["coordinator"]],
        "deploy": ["european-lv", "other"],
        "export": ["street", "--out", "exported"],
        "flatten": [day, "--capacity-kwh", 9],
        "init": ["street.toml"],
        "inspect": [day],
        "lifetime": [],
        "plan": [day, "--capacity-kwh", 9, "--power-kw", 4],
        "plant": [made["plant"]],
        "powerflow": ["european-lv"],
        "report": ["street"],
        "size": [],
        "sweep": ["--seeds", "0,1"],
        "trial": [],
    }
    listing = light.run("feederflex", "--help").stdout.partition("Commands:")[2]
    own = "agent", "backup", "keys", "restore", "status"
    assert set(re.findall(r"(?m)^  (\w+)", listing)) == {*heavy, *own}
    assert light.json("feederflex", "keys", made["coordinator"])["allowed"]
    for name, words in heavy.items():
        printed = light.run("feederflex", name, *words, cwd=tmp_path, status=1).stderr
        assert re.fullmatch(r"error: this command needs \S+; .*: pip install feederflex\n", printed)
