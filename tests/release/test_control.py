"""The release's agents work on under the operator's orders, and are named where they cannot."""

import pytest

from tests.release.services import (
    HOMES,
    deploy,
    play_on,
    playing,
    serving,
    until,
    until_commanded,
)

pytestmark = pytest.mark.slow


def test_released_agents_hold_an_export_limit_and_cannot_pause(release, today, inputs, tmp_path):
    old = deploy(release, inputs, tmp_path / "old", "distributed")
    with (
        serving(today, "coordinator", old.coordinator),
        serving(release, "agent", *old.homes),
        playing(release, old, tmp_path / "run") as plant,
    ):
        until_commanded(release, old.homes, plant)
        until(lambda: today.status(old.coordinator)["present"] == len(HOMES), plant)
        play_on(release, old, plant, steps=3)
        order = {"pause": True, "export_limit_kw": 0.5, "import_limit_kw": 9, "duration": "1d"}
        found = today.call("control", old.coordinator, **order)
        play_on(release, old, plant, steps=8)
        said = [release.status(home) for home in old.homes]
    assert found["cannot_follow"].keys() == HOMES.keys()
    assert found["cannot_follow"]["Farm"] == (
        "its agent is too old to pause, and runs distributed; its agent is too old to limit"
        " its import"
    )
    assert not any("message.invalid" in each["events"] for each in said)
    farm = plant.rows.query("household == 'Farm'")
    export_kw = farm["pv_kw"] - farm["load_kw"] - farm["battery_kw"]
    assert export_kw.max() > 2
    assert export_kw.iloc[-6:].min() == pytest.approx(0.5, abs=0.01)
