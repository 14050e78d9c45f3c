"""A mode that a script registers reaches services, which have not run that script."""

import json
import subprocess
import sys
import tomllib

import pytest

from feederflex import InputError, agent
from tests.sims.deployment.rig import STREET

SCRIPT = f"""
import json
import feederflex
from feederflex.extend import Policy, Request, Setpoint, Strategy, register_mode

class Charge(Policy):
    def decide(self, now_s, measured):
        self.journal.note(now_s, "own.policy", self.home.name)
        return Setpoint(battery_kw=1.0)

class Watch(Strategy):
    def decide(self, now_s, members):
        self.journal.note(now_s, "own.strategy")
        return {{}}

if __name__ == "__main__":
    register_mode("mine", Charge, Watch)
    options = {{"mode": "mine", "days": 10 / 1440, "overrides": {STREET!r}}}
    feederflex.deploy("european-lv", "street", **options)
    print(json.dumps(feederflex.trial(clock="wall", speed=120, workers=1, **options)))
"""


@pytest.mark.slow
def test_it_is_deployed_and_runs_on_the_wall_clock(tmp_path):
    (tmp_path / "my_study.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, "my_study.py"], cwd=tmp_path)
    assert {"own.policy", "own.strategy"} <= json.loads(printed)["events"].keys()

    assert not any(b"my_study" in file.read_bytes() for file in tmp_path.rglob("*.dat"))
    config = tmp_path / "street/homes/farm/agent.toml"
    assert tomllib.loads(config.read_text())["policy"] == "my_study:Charge"
    config.write_text(config.read_text().replace("policy =", "# "))
    with pytest.raises(InputError, match=r"home\.dat: 'mine' is not a mode here"):
        agent(config)
