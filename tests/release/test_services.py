"""Today's services work with the release's, and take over its deployments with nothing lost."""

import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.ports import free_address, free_port
from tests.release.run_folders import lost_from_folder, table
from tests.release.services import (
    HOMES,
    copy_each_reading,
    deploy,
    fetch,
    play_on,
    playing,
    query,
    serving,
    until,
    until_commanded,
)
from tests.release.versions import lost, side_by_side

pytestmark = pytest.mark.slow

ROUTES = "/", "/healthz", "/metrics", "/state.json", "/street.json"
METERED = ["load_kw", "pv_kw", "battery_kw", "soc", "grid_a_kw", "grid_b_kvar", "voltage_a_pu"]
# What the farm does only when it is told to. Left alone, it exports all and gives no support.
OBEYED = {
    "distributed": "support_kvar > 0.1",
    "negotiated": "support_kvar > 0.1",
    "central": "support_kvar > 0.1 or curtailed_kw > 0.1",
    "envelope": "curtailed_kw > 0.1",
    "probe": "abs(battery_kw + 1.5) < 0.01",
}


def run_street(coordinating, served, housing, housed, out, mode):
    """Runs the coordinator of `served` with the agents and plant of `housed`, until one obeys."""
    with (
        serving(coordinating, "coordinator", served.coordinator),
        serving(housing, "agent", *housed.homes),
        playing(housing, housed, out) as plant,
    ):
        until(lambda: is_asked(coordinating.status(served.coordinator), mode), plant)
        until_commanded(housing, housed.homes, plant)
        play_on(housing, housed, plant, steps=6)
        heard = coordinating.status(served.coordinator)
        said = [housing.status(home) for home in housed.homes]
    assert heard["members"].keys() == HOMES.keys()
    for status in heard, *said:
        assert not {"message.invalid", "strategy.failed", "refused.version"} & {*status["events"]}
    assert len(plant.rows.query(f"household == 'Farm' and not fallback and ({OBEYED[mode]})"))


def is_asked(status, mode):
    if mode == "envelope":
        return any(kind.startswith("envelope.") for kind in status["events"])
    return status["members"].get("Farm", {}).get("asked_for_support")


@pytest.mark.parametrize("mode", ["distributed", "central", "envelope", "negotiated"])
@pytest.mark.parametrize("upgraded", ["coordinator", "agents"])
def test_agents_obey_the_other_version_s_coordinator(
    release, today, inputs, tmp_path, upgraded, mode
):
    old = deploy(release, inputs, tmp_path / "old", mode)
    new = old.updated_copy(today, tmp_path / "new")
    assert not lost(old.printed, new.printed)
    sides = (today, new, release, old) if upgraded == "coordinator" else (release, old, today, new)
    run_street(*sides, tmp_path / "run", mode)
    # Their readings reached its log as well.
    assert sides[0].call("export", sides[1].folder, tmp_path / "log")["load_kwh"] > 0


@pytest.mark.parametrize("mode", ["central", "probe"])
def test_a_released_deployment_runs(release, today, inputs, tmp_path, mode):
    faults = "--set", "link.duplication=0.1", "--set", "meter.noise_pu=0.0005"
    old = deploy(release, inputs, tmp_path / "old", mode, *faults)
    run_street(today, old, today, old, tmp_path / "run", mode)


@pytest.mark.parametrize(
    "mode", ["none", "rule", "local", "local-limit", "flatten", "volt-var", "negotiated"]
)
def test_the_services_of_any_other_mode_start(release, today, inputs, tmp_path, mode):
    old = deploy(release, inputs, tmp_path / "old", mode)
    with serving(today, "agent", old.farm) as agent:
        # An agent says whether it has joined only once it has made its policy.
        until(lambda: "joined" in today.status(old.farm), agent)
        assert today.status(old.farm)["household"] == "Farm"
    if old.printed["coordinator"]:
        with serving(today, "coordinator", old.coordinator):
            assert today.status(old.coordinator)["households"] == len(HOMES)
        # Three modes share one strategy, and a home in the wrong one would get no request.
        assert today.call("control", old.coordinator)["mode"] == mode


def test_a_released_sunspec_deployment_runs(release, today, inputs, tmp_path):
    flags = "--sunspec", free_port()
    old = deploy(release, inputs, tmp_path / "old", "distributed", *flags, speed=60)
    with (
        serving(today, "coordinator", old.coordinator),
        playing(today, old, tmp_path / "run") as plant,
    ):
        released, now = (v.json("agent", old.farm, "--check") for v in (release, today))
        with serving(today, "agent", old.farm):
            until(lambda: is_asked(today.status(old.coordinator), "distributed"), plant)
            play_on(today, old, plant, steps=4)
    assert now["problem"] is None
    assert not lost(released, now)
    # Alone, it can hold the limit only by curtailing, and its reactive power goes with its PV.
    assert len(plant.rows.query("household == 'Farm' and curtailed_kw > 0.1"))


def look_at(version, deployment, address, service):
    """What an operator sees of running services."""
    until(lambda: "feederflex_home_voltage_pu{" in fetch(address, "/metrics")[2], service)
    answers = {path: fetch(address, path) for path in ROUTES}
    families = text_string_to_metric_families(answers["/metrics"][2])
    configs = deployment.coordinator, deployment.plant, deployment.farm
    return SimpleNamespace(
        routes={path: answer[:2] for path, answer in answers.items()},
        street=answers["/street.json"][2],
        metrics={each.name: each for each in families},
        status={config.name: version.status(config) for config in configs},
    )


@pytest.fixture(scope="module")
def used(release, inputs, tmp_path_factory):
    """A deployment that the release ran, and whose coordinator stopped before the homes did."""
    folder, view = tmp_path_factory.mktemp("used"), free_address()
    old = deploy(release, inputs, folder / "street", "envelope")
    watched = "--dashboard-at", view
    with serving(release, "agent", *old.homes), playing(release, old, folder / "run") as plant:
        with serving(release, "coordinator", old.coordinator, flags=watched):
            until(lambda: is_asked(release.status(old.coordinator), "envelope"), plant)
            until_commanded(release, old.homes, plant)
            play_on(release, old, plant, steps=6)
            seen = look_at(release, old, view, plant)
        until(lambda: release.status(old.farm)["readings_waiting"] >= 6, plant)
    release.call("keys", old.coordinator, revoke="School 2")
    logged = release.json("export", old.folder, "--out", folder / "log")
    # A plant starts its scenario again. With the next hours instead, time goes on for the homes.
    later = old.updated_copy(release, folder / "later", "--set", "time.day_start=12:00")
    return SimpleNamespace(
        folder=folder, street=old, later=later, seen=seen, logged=logged, played=plant
    )


@pytest.fixture
def street(used, tmp_path):
    """A copy of it, with the plant at the later hours."""
    copy = used.street.copy(tmp_path / "street")
    shutil.copy(used.later.plant / "scenario.dat", copy.plant)
    return copy


def metered(folder):
    return table(folder, "households").set_index(["household", "time"])[METERED]


def test_keys_and_revocations_are_kept(release, today, street, tmp_path):
    updated = street.updated_copy(today, tmp_path / "updated")
    for part in "coordinator", "plant", "homes/farm":
        released = release.json("keys", street.folder / part)
        for deployment in street, updated:
            assert not lost(released, today.json("keys", deployment.folder / part), values=True)
    assert "School 2" not in today.json("keys", updated.coordinator)["allowed"]

    key = today.json("keys", street.folder / "homes/school-2", "--renew")["public_key"]
    allowed = today.json("keys", street.coordinator, "--add", "School 2", key)["allowed"]
    assert (allowed.keys(), allowed["School 2"]) == (HOMES.keys(), key)


def test_the_last_status_is_read(release, today, street):
    for config in street.coordinator, street.plant, street.farm:
        released, now = side_by_side(lambda v, config=config: v.status(config), release, today)
        assert released.pop("age_s") > 0
        assert released["problem"] == "not running"
        assert not lost(released, now, values=True)


def test_the_log_is_exported_whole(today, used, tmp_path):
    street, out = used.street.copy(tmp_path / "street"), tmp_path / "log"
    assert not lost(used.logged, today.json("export", street.folder, "--out", out))
    assert not lost_from_folder(used.folder / "log", out)
    # Where a home has no readings, the release gave it no power and the model's voltage.
    before, seen = metered(used.folder / "log"), metered(out).dropna(subset="load_kw")
    assert metered(out).index.equals(before.index)
    assert not before.drop(seen.index).filter(like="_kw").any(axis=None)
    pd.testing.assert_frame_equal(seen, before.loc[seen.index])
    released, now = (table(each, "events")["kind"] for each in (used.folder / "log", out))
    assert not lost(released.value_counts().to_dict(), now.value_counts().to_dict(), values=True)


def test_homes_keep_their_operating_envelopes(today, used, street, tmp_path):
    """No coordinator runs, so only what the release's agents stored can make them curtail."""
    with serving(today, "agent", *street.homes), playing(today, street, tmp_path / "run") as plant:
        until(lambda: today.status(street.farm)["control"] == "local", plant)
        play_on(today, street, plant, steps=5)
    before, after = (
        each.rows.query("household == 'Farm'")["curtailed_kw"].max()
        for each in (used.played, plant)
    )
    assert before > 1
    assert after > before / 2


def test_a_street_is_upgraded_in_place_the_coordinator_first_and_the_homes_later(
    release, today, used, street, tmp_path
):
    view, before = free_address(), release.status(street.coordinator)
    stopped_s = release.status(street.farm)["time_s"]
    assert today.call("backup", street.farm, tmp_path / "farm.zip")["rows"]["readings"] >= 6
    for home in street.homes:
        copy_each_reading(home)
    with serving(today, "coordinator", street.coordinator, flags=("--dashboard-at", view)):
        resumed = today.status(street.coordinator)
        assert resumed["epoch"] > before["epoch"]
        assert resumed["members"].keys() == HOMES.keys() - {"School 2"}
        with ExitStack() as stack:
            housing = stack.enter_context(ExitStack())
            housing.enter_context(serving(release, "agent", *street.homes))
            plant = stack.enter_context(playing(today, street, tmp_path / "run"))
            until_commanded(release, [street.farm], plant)
            until(lambda: release.status(street.farm)["readings_waiting"] < 3, plant)
            housing.close()
            taken_before = len(query(street.farm, "SELECT * FROM taken"))
            with serving(today, "agent", *street.homes):
                until_commanded(today, [street.farm], plant)
                play_on(today, street, plant, steps=4)
                seen = look_at(today, street, view, plant)
    assert len(query(street.farm, "SELECT * FROM taken")) > taken_before > 6
    for name, home in zip(HOMES, street.homes, strict=True):
        own = "SELECT number, reading, time_s FROM readings WHERE household = ?"
        logged = query(street.coordinator, own, name)
        stored = {row[:2] for row in logged} | set(query(home, "SELECT * FROM readings"))
        assert stored >= set(query(home, "SELECT * FROM taken")), name
        assert len({row[2] for row in logged}) == len(logged), name
    for status in seen.status["coordinator"], seen.status["farm"]:
        assert not {"message.invalid", "state.dropped", "join.duplicate"} & {*status["events"]}
        assert "state.damaged" not in str(status["alarms"])
    assert not seen.status["coordinator"]["members"].get("School 2")
    today.call("export", street.folder, tmp_path / "log")

    # The log has what it had, what the farm had not delivered, and what came since.
    logged, now = metered(used.folder / "log").dropna(subset="soc"), metered(tmp_path / "log")
    pd.testing.assert_frame_equal(now.loc[logged.index], logged)
    added = now.loc["Farm"].dropna(subset="soc").index.difference(logged.loc["Farm"].index)
    assert sum(each.timestamp() <= stopped_s for each in added) >= 3
    assert added.max().timestamp() > stopped_s

    # And the operator sees all that the release showed.
    assert not lost(used.played.summary, plant.summary)
    assert not lost_from_folder(used.folder / "run", tmp_path / "run")
    del used.seen.status["coordinator"]["members"]["School 2"]
    assert not lost(used.seen.status, seen.status)
    assert seen.routes == used.seen.routes
    assert "Europe/Berlin" in seen.street, "without `street.dat`, times are in UTC"
    assert len(used.seen.metrics) == 15
    assert not used.seen.metrics.keys() - seen.metrics.keys()
    for name, released in used.seen.metrics.items():
        assert seen.metrics[name].type == released.type, name
        for old, new in zip(released.samples[:1], seen.metrics[name].samples, strict=False):
            assert old.labels.keys() <= new.labels.keys(), name
