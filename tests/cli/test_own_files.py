"""No command replaces a file that feederflex did not write."""

import ctypes
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import feederflex
from feederflex import InputError
from feederflex.cli import main

SMALL = {"feeder.source": "radial-18", "pv.homes": "all", "battery.homes": "1"}
SHORT = {"days": 1 / 144, "overrides": SMALL}
LOAD = Path(__file__).parents[2] / "examples/substation.csv"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    feederflex.trial(mode="none", out=folder / "run", **SHORT)
    feederflex.deploy("european-lv", folder / "street", mode="rule", **SHORT)
    return folder


@pytest.fixture
def commands(made):
    forced = {"force": True, **SHORT}
    return {
        "trial": lambda out: feederflex.trial(mode="none", out=out, **forced),
        "compare": lambda out: feederflex.compare(modes=["none"], out=out, **forced),
        "report": lambda out: feederflex.report(made / "run", out=out),
        "sweep": lambda out: feederflex.sweep(seeds=[0], out=out, **forced),
        "size": lambda out: feederflex.size(days=1, out=out, force=True),
        "flatten": lambda out: feederflex.flatten(LOAD, capacity_kwh=9, out=out, force=True),
        "plant": lambda out: feederflex.plant(made / "street/plant", out=out, force=True),
        "deploy": lambda out: feederflex.deploy("european-lv", out, **forced),
        "init": lambda out: feederflex.init(out / "notes.toml", force=True),
    }


def held(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def put(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text('{"format": 1, "mine": true}')
    return path


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("trial", "summary.json run.json feeder-model.json homes.parquet feeder.parquet"),
        ("trial", "events.parquet/part-000000.parquet households.parquet/mine.parquet"),
        ("compare", "report.html compare.json none none/summary.json"),
        ("report", "report.html report.tables report.tables/audit.csv"),
        ("sweep", "sweep.json sweep.csv sweep.parquet"),
        ("size", "checkpoint.json sizing.json sized.toml report.html"),
        ("flatten", "flatten.json report.html"),
        ("plant", "summary.json"),
        ("deploy", "compose.yaml homes plant/plant.toml plant/allowed.toml plant/.gitignore"),
        ("deploy", "coordinator/feeder.dat systemd/feederflex-plant.service"),
        ("init", "notes.toml"),
    ],
)
def test_a_file_in_the_way_is_named_and_nothing_is_written(commands, tmp_path, command, names):
    for k, name in enumerate(names.split()):
        mine = put(tmp_path / str(k) / name)
        before = held(tmp_path)
        with pytest.raises(InputError, match=re.escape(str(mine)) + ": is in the way"):
            commands[command](tmp_path / str(k))
        assert held(tmp_path) == before


def test_our_record_does_not_vouch_for_a_file_or_a_link_put_beside_it(made, commands, tmp_path):
    out = shutil.copytree(made / "run", tmp_path / "run")
    put(out / "summary.json")
    with pytest.raises(InputError, match=r"summary\.json: is in the way"):
        commands["trial"](out)
    (out / "summary.json").unlink()
    (out / "summary.json").symlink_to(made / "run/summary.json")
    with pytest.raises(InputError, match=r"summary\.json: is in the way"):
        commands["trial"](out)


def test_files_that_are_not_in_the_way_stay_while_ours_are_replaced(commands, tmp_path):
    mine = [put(tmp_path / name) for name in ("report.tables/mine.csv", "compare.json")]
    for command in ("flatten", "flatten", "init", "init", "trial"):
        commands[command](tmp_path)
    assert not (tmp_path / "report.html").exists()
    mine.append(put(tmp_path / "report.html"))
    commands["trial"](tmp_path)
    assert list((tmp_path / "report.tables").iterdir()) == mine[:1]
    assert all("mine" in path.read_text() for path in mine)


def test_a_service_keeps_a_users_status_file(made, tmp_path):
    plant = shutil.copytree(made / "street/plant", tmp_path / "plant")
    put(plant / "state/status.json")
    with pytest.raises(InputError, match=r"status\.json: is in the way"):
        feederflex.plant(plant)


@contextmanager
def bound_by_permissions():
    """Root ignores a folder's mode, until this thread sets its capabilities aside."""
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(0x20080522, 0)
    sets = (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    effective = sets[0]
    sets[0] &= ~0b10  # CAP_DAC_OVERRIDE
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = effective
        assert libc.capset(header, sets) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="capabilities are Linux's")
def test_a_read_only_folder_is_bad_input(commands, tmp_path, monkeypatch, capsys):
    tmp_path.chmod(0o555)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sys.argv", ["feederflex", "trial", "--out", str(tmp_path)])
    with bound_by_permissions():
        for command in commands.values():
            with pytest.raises(InputError, match="Permission denied"):
                command(tmp_path)
        with pytest.raises(SystemExit, match="2"):
            main()
    assert f"{tmp_path}: cannot be written to" in capsys.readouterr().err
