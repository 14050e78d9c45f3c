import pytest

import feederflex
from feederflex import InputError
from feederflex_sims.scenario.reading import parse_assignment
from feederflex_sims.scenario.setup import load_setup


def faults_of(source, overrides=None):
    with pytest.raises(InputError) as caught:
        load_setup(source, overrides)
    return str(caught.value)


def test_every_fault_is_reported_at_once_by_key(tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text("""
        mode = "fast"
        time = {step_s = 7, timezone = "Mars/Olympus", start = "soon"}
        tariff.windows = [{hours = "6-22", days = ["monday"]}]
        pv = {homes = "1-99", peak_kw = "3", colour = 1}
        battery = {homes = ["LOAD0"], soc_max = 0.8, soc = 0.9, efficiency = nan}
        homes.LOAD1.agent.forecast = "psychic"
        homes.nobody.load.annual_kwh = 1
    """)
    heading, *lines = faults_of(path).splitlines()
    assert heading == f"{path}: 14 faults"
    assert {line.split(":")[0].strip() for line in lines} == {
        "mode", "time.step_s", "time.timezone", "time.start", "tariff.windows[0].hours",
        "tariff.windows[0].days[0]", "pv.homes", "pv.peak_kw", "pv.colour", "battery.homes",
        "battery.soc", "battery.efficiency", "homes.LOAD1.agent.forecast", "homes.nobody",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"mode = ", "not valid TOML"),
        (b"mode = 'caf\xe9'", "'café' is not a mode"),
        (b"format = 2", "reads format 1, not 2"),
        (b"time = 3", "time: should be a table"),
        (b"battery.soc_max = 0.1", "battery.soc_min: 0.2 is above soc_max"),
        (b"feeder.source = 'gone.json'", "gone.json: No such file"),
        pytest.param(b"a = " + b"[" * 5000, "nested too deeply", id="deep"),
        pytest.param(b"#" * 3_000_000, "limit of 2 MB", id="large"),
    ],
)
def test_unreadable_files_say_why(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    assert cause in faults_of(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_init_writes_the_bundled_scenario_and_windows_may_save_it(tmp_path, european, encoding):
    path = tmp_path / "mine.toml"
    feederflex.init(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load_setup(path).scenario == european.scenario
    with pytest.raises(InputError, match="exists already"):
        feederflex.init(path)


def test_one_home_can_differ():
    changes = {"homes.LOAD1.battery.capacity_kwh": 13.5, "homes.LOAD2.battery.three_phase": False}
    first, second, third = (
        h.household.installation for h in load_setup("european-lv", changes).homes[:3]
    )
    assert (first.battery.capacity_kwh, first.battery.power_kw, first.phases) == (
        13.5,
        4.5,
        (0, 1, 2),
    )
    assert (second.battery.capacity_kwh, second.phases, third.battery) == (9, (1,), None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=5", 5),
        ("a.b = true", True),
        ("a.b=11:00-15:00", "11:00-15:00"),
        ("a.b=1-5, 8", "1-5, 8"),
        ('a.b=["x"]', ["x"]),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text) == ("a.b", value)
