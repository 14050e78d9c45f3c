"""The data files of a deployment, in both formats."""

import re
import shutil
from contextlib import closing
from pathlib import Path
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin

import numpy as np
import pytest

from feederflex import InputError
from feederflex_agents.runtime.home_file import HomeRecord, basis_digests
from feederflex_agents.runtime.main import _forget_plan_if_changed
from feederflex_agents.runtime.store import AgentStore
from feederflex_coordinator.live_view.street import Street
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_protocols.files.packing import fields_of, is_record, pack, unpack
from feederflex_protocols.files.records import read_data, read_stored, write_data
from feederflex_protocols.modes import MODES, Mode
from feederflex_sims.plants.main import ScenarioRecord

HERE = Path(__file__).parent
RELEASED = HERE / "format_1"
RECORDS = HomeRecord, FeederRecord, Street, ScenarioRecord
every_record = pytest.mark.parametrize("kind", RECORDS, ids=lambda kind: kind.KIND)
# What an agent of 0.1.0 stored for `format_1/home.dat`, by its device's missing controls.
DIGESTS = {
    (): (
        "17997d17f897559821c441e4bbd1f0f251b6563b766face327e9d312f3a57661",
        "448276719b021dd5b2336aec2bdd8b4ebba11109a48bbae14807234ffb8d6a89",
    ),
    ("shift", "curtail"): (
        "3d1ee7e54b665d91eb965336f67a73f2c04c82190b7118380a1ccd5f3fa6cc6b",
        "a02b7a97a0a526513597115b6f08ecc3f6fbfbb4b5b382cb0956e6176ee48348",
    ),
}


def released(kind):
    return read_data(RELEASED / f"{kind.KIND}.dat", kind)


def edited(kind, folder, **fields):
    heading, _, data = (RELEASED / f"{kind.KIND}.dat").read_bytes().partition(b"\n")
    (folder / "edited.dat").write_bytes(heading + b"\n" + pack(unpack(data) | fields))
    return read_stored(folder / "edited.dat", kind)


def paths(kind, path):
    """A line for each value that a file may hold, with its type. `?` marks a default."""
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if is_record(kind):
        for name, (hint, required) in fields_of(kind).items():
            yield from paths(hint, f"{path}.{name}{'' if required else '?'}")
    elif origin in (Union, UnionType):
        yield from (line for each in inner for line in paths(each, path))
    elif origin is Literal:
        yield f"{path}: {' | '.join(map(repr, inner))}"
    elif inner and origin is not np.ndarray:
        values = inner[:1] if inner[-1] is ... else inner if origin is tuple else inner[-1:]
        for k, each in enumerate(values):
            yield from paths(each, f"{path}[{k if len(values) > 1 else ''}]")
    else:
        yield f"{path}: {'nil' if kind is NoneType else origin.__name__}"


def test_the_fields_of_format_2_are_as_pinned():
    """A line may be added if its new field has a default. Any other change is a new format."""
    pinned = set((HERE / "format_2.txt").read_text().splitlines())
    found = {line for kind in RECORDS for line in paths(kind, kind.KIND)}
    assert sorted(pinned - found) == [], "deployed files hold these"
    assert sorted(found - pinned) == [], "add these to format_2.txt"


def test_format_1_is_read():
    home, feeder, street, scenario = map(released, RECORDS)
    assert (home.household.name, home.mode) == ("Corner 1", "central")
    assert home.household.installation.load_phases == (0,)
    assert home.known.load_kw.values.tolist() == [0.5, 1.5]
    assert (feeder.mode, feeder.faults.loss) == ("central", 0.1)
    assert (street.mode, len(street.homes)) == ("central", 5)
    network = scenario.load().feeder.network
    assert feeder.feeder.network.households == network.households
    assert feeder.feeder.network.voltage_pu.matrix == pytest.approx(network.voltage_pu.matrix)


@pytest.mark.parametrize(
    ("name", "policy", "strategy"),
    [
        ("none", "base:Policy", None),
        ("local", "planned:DayAhead", "meters:MeterScheme"),
        ("distributed", "planned:DayAheadWithLimit", "distributed:Distributed"),
        ("flatten", "follower:Follower", "flatten:Flatten"),
        ("envelope", "enveloped:InsideEnvelope", "envelope:OperatingEnvelopes"),
    ],
)
def test_the_classes_of_format_1_become_a_mode_of_today(tmp_path, name, policy, strategy):
    strategy = strategy and f"feederflex_coordinator.strategies.{strategy}"
    classes = {"policy": f"feederflex_agents.policies.{policy}", "strategy": strategy}
    home = edited(HomeRecord, tmp_path, mode=classes)
    assert home.find_mode(home.record.mode, None) is MODES[name]
    if strategy:
        feeder = edited(FeederRecord, tmp_path, strategy=strategy)
        assert feeder.find_mode(feeder.record.mode, None).strategy == MODES[name].strategy


def test_a_users_mode_in_format_1_keeps_its_classes(tmp_path):
    home = edited(HomeRecord, tmp_path, mode={"policy": "mine:P", "strategy": "mine:S"})
    feeder = edited(FeederRecord, tmp_path, strategy="mine:S")
    assert home.find_mode(home.record.mode, None) == Mode("mine:P", "mine:S")
    assert feeder.find_mode(feeder.record.mode, None).strategy == "mine:S"


@pytest.mark.parametrize("unsupported", DIGESTS)
def test_an_upgrade_keeps_the_plan_and_another_device_does_not(tmp_path, unsupported):
    raw, parts = read_stored(RELEASED / "home.dat", HomeRecord).raw, ("plan", "membership")
    with closing(AgentStore(tmp_path / "state.sqlite", 1)) as store:
        for part, digest in zip(parts, DIGESTS[unsupported], strict=True):
            store.keep(f"basis.{part}", bytes.fromhex(digest))
            store.keep(f"core.{part}", "kept")
        for controls, left in (unsupported, "kept"), (("pv-kvar",), None):
            _forget_plan_if_changed(store, basis_digests(raw, controls))
            assert [store.recall(f"core.{part}") for part in parts] == [left, left]


@every_record
def test_format_2_names_its_kind_and_no_class_or_module(tmp_path, kind):
    write_data(path := tmp_path / "new.dat", record := released(kind))
    heading, _, data = path.read_bytes().partition(b"\n")
    assert (heading, unpack(data)["kind"]) == (b"feederflex data, format 2", kind.KIND)
    assert not re.search(rb"@record|feederflex_|Record|Household|Network|Street|Bundle", data)
    assert pack(read_data(path, kind)) == pack(record)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data.replace(b"format 2", b"format 3"), "has format 3.* up to 2"),
        (lambda data: data[:-9], "damaged.*cut short"),
        (lambda data: data.replace(b"\xa4kind", b"\xa4kine"), "damaged"),
        (lambda data: data.replace(b"tariff", b"tarifs"), "household.tarifs: unknown field"),
        (lambda data: data.replace(b"format 2", b"format 1"), "damaged"),
        (lambda data: b"", "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, spoil, cause):
    write_data(path := tmp_path / "home.dat", released(HomeRecord))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"home.dat: .*{cause}"):
        read_data(path, HomeRecord)


def test_a_file_of_another_kind_is_named(tmp_path):
    shutil.copy(RELEASED / "street.dat", path := tmp_path / "home.dat")
    with pytest.raises(InputError, match="of a street, not of a home"):
        read_data(path, HomeRecord)
