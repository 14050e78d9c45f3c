"""What import-linter cannot see: the packages' sizes, and what running services have imported."""

import json
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.package.requirements import HEAVY, PACKAGES, ROOT
from tests.ports import free_address
from tests.sims.deployment.rig import Rig

ABOVE = {"feederflex_studies", "feederflex_sims", "feederflex_inputs"}
# The command line, which prints the packages that it has imported when it ends.
TELLING = """
import atexit, sys
atexit.register(lambda: print(*{name.partition(".")[0] for name in sys.modules}))
from feederflex.cli import main
main()
"""
# As on an agent's box, where these are not installed.
LIGHT = f"import sys; sys.modules.update(dict.fromkeys({(*HEAVY, 'cvxpy', 'threadpoolctl')}))\n"


def test_no_package_holds_more_than_three_tenths_of_the_source():
    lines = {
        package: sum(file.read_bytes().count(b"\n") for file in (ROOT / package).rglob("*.py"))
        for package in PACKAGES
    }
    assert max(lines.values()) <= 0.3 * sum(lines.values()), lines


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_running_services_import_only_their_own_side(tmp_path):
    with Rig(tmp_path, 300, mode="central") as rig:
        home, view = rig.homes[0], free_address()
        for name, flags in ("coordinator", ["--dashboard-at", view]), (home, []):
            file = rig.files[name]
            with file.with_name("log").open("wb") as log:
                words = [sys.executable, "-c", TELLING, file.stem, file, *flags]
                rig.processes[name] = subprocess.Popen(
                    words, stdout=subprocess.PIPE, stderr=log, text=True, cwd=ROOT
                )
        rig.until_status("coordinator")
        rig.start("plant")
        rig.until_status(home, control="commanded")
        for page in "", "street.json", "state.json", "metrics":
            build_opener(ProxyHandler({})).open(f"http://{view}/{page}", timeout=30).close()
        assert (rig.stop(home), rig.stop("coordinator")) == (0, 0)
        agent, coordinator = (
            set(rig.processes[name].communicate()[0].split()) for name in (home, "coordinator")
        )
    assert "feederflex_agents" in agent - coordinator
    assert "feederflex_coordinator" in coordinator - agent
    assert not (agent | coordinator) & ABOVE
    assert not agent & {*HEAVY, "cvxpy"}


def test_an_agents_box_can_extend_and_can_ask_after_every_role(tmp_path):
    rig = Rig(tmp_path, 1)
    script = """
import json, feederflex, feederflex.extend
print(json.dumps([[feederflex.status(f)["role"], feederflex.keys(f)] for f in sys.argv[1:]]))
"""
    files = [rig.files[name] for name in (rig.homes[0], "coordinator", "plant")]
    found = json.loads(subprocess.check_output([sys.executable, "-c", LIGHT + script, *files]))
    assert [(role, bool(keys["allowed"])) for role, keys in found] == [
        ("agent", False),
        ("coordinator", True),
        ("plant", True),
    ]
