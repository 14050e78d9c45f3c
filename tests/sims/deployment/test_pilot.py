"""Deploying a real street, and deploying again while it runs."""

import random
import shutil
import tomllib

import pytest

import feederflex
from feederflex import InputError
from feederflex.api.configs import read_any_config
from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_protocols.files.records import read_data
from feederflex_sims.deployment.edits import merged
from feederflex_sims.deployment.manifest import folder_names
from tests.sims.deployment.pilots import HOMES, deploy_pilot
from tests.sims.deployment.rig import ROOT, STREET

DEVICE = '[device]  # in the cellar\nkind = "sunspec"\nmeter = { host = "127.0.0.1" }\n'


def held(folder):
    return {p: (p.read_bytes(), p.stat().st_ino) for p in folder.rglob("*") if p.is_file()}


def allowed(folder):
    return feederflex.keys(folder / "street/coordinator")["allowed"]


def append(path, text):
    path.write_text(path.read_text() + text)


def test_a_real_street_needs_no_plant_dates_history_or_network(tmp_path):
    gone = 'load.source = "gone.csv"\ntariff.buy.source = "gone.csv"\nagent.forecast = "perfect"\n'
    made = deploy_pilot(tmp_path, more=gone)
    assert (made["plant"], (tmp_path / "street/plant").exists()) == (None, False)
    assert [each.partition(":")[0][:11] for each in made["warnings"]] == [
        *("load.source", "tariff.buy", "agent.forec")
    ]
    home = read_data(made["places"]["Müller"] / "home.dat", HomeRecord)
    assert (home.known, home.household.forecast) == (None, "persistence")
    assert home.household.tariff.buy_profile is None
    assert home.household.installation.battery.capacity_kwh == 10
    config = read_any_config(tmp_path / "street/coordinator")
    feeder = read_data(config.data, FeederRecord).feeder
    assert (config.clock, config.speed, feeder.has_model) == ("system", 1, False)
    assert feeder.network.port_phase.tolist() == [0, 0, 1, 2, 1]
    # A third of 160 kVA on one phase is that phase's rating.
    loading = abs(feeder.network.loading.at(160 / 3 * (feeder.network.port_phase == 2) + 0j))
    assert loading.max() == pytest.approx(1, rel=0.01)


def test_a_real_street_may_have_a_model_and_a_head_meter(tmp_path):
    own = {"feeder.source": str(ROOT / "examples/street"), "coordinator.model": "exact"}
    own |= {"coordinator.head_meter": True, "participants.homes": ["Farm"]}
    made = deploy_pilot(tmp_path, overrides=own, mode="none", modes=["central"])
    assert list(made["homes"]) == list(allowed(tmp_path)) == ["Farm", "head meter"]
    config = tomllib.loads((made["places"]["Farm"] / "agent.toml").read_text())
    assert config["modes"] == ["none", "central"]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"overrides": {"pv.share": 0.5}}, "pv.share: a real street is not drawn at random"),
        ({"overrides": {"coordinator.model": "exact"}}, 'set coordinator.model = "none"'),
        ({"modes": ["central"]}, "needs a network model"),
        ({"modes": ["centrl"]}, "centrl"),
        ({"days": 3}, "for a simulation"),
        ({"start": "2027-03-01"}, "has no dates"),
        ({"homes": {"Farm": "d,,,"}}, r"homes\.csv.*line 2.*phase"),
    ],
)
def test_what_cannot_be_real_is_refused_and_nothing_is_written(tmp_path, options, named):
    with pytest.raises(InputError, match=named):
        deploy_pilot(tmp_path, **options)
    assert not (tmp_path / "street").exists()


def test_every_home_keeps_its_folder_key_and_state(tmp_path):
    """Field fault 29. No option is repeated, and no file of the other homes is touched."""
    homes = HOMES | {"佐藤": "c,3,,"}
    first = deploy_pilot(tmp_path, homes, coordinator="office:7800", modes=["rule"])
    (first["places"]["Müller"] / "state/state.sqlite").write_text("its own")
    before, keys = held(tmp_path / "street/homes"), allowed(tmp_path)
    second = deploy_pilot(tmp_path, {"Möller": "a,,,", "鈴木": "b,,,"} | homes, real=False)
    assert second["places"].items() >= first["places"].items()
    assert held(tmp_path / "street/homes").items() >= before.items()
    assert (second["added"], second["changed"], second["removed"]) == (["Möller", "鈴木"], [], [])
    assert allowed(tmp_path).items() >= keys.items()
    assert len(set(allowed(tmp_path).values())) == 6
    assert "tcp://office:7800" in (second["places"]["鈴木"] / "agent.toml").read_text()


def test_a_backup_brings_the_record_of_folders_back_and_later_homes_keep_theirs(tmp_path):
    street, homes = tmp_path / "street", {"佐藤": "c,3,,"}
    deploy_pilot(tmp_path, homes, coordinator="office:7800")
    feederflex.backup(street / "coordinator", saved := tmp_path / "saved.zip")
    before = deploy_pilot(tmp_path, homes := homes | {"鈴木": "b,,,"})
    (street / "deployment.json").unlink()
    assert feederflex.restore(saved, street / "coordinator")["written"] == ["deployment.json"]
    after = deploy_pilot(tmp_path, {"高橋": "a,,,"} | homes, real=False)
    assert after["places"].items() >= before["places"].items()
    assert len(set(allowed(tmp_path).values())) == 3
    assert "tcp://office:7800" in (after["places"]["高橋"] / "agent.toml").read_text()
    feederflex.restore(saved, tmp_path / "elsewhere")
    assert (tmp_path / "elsewhere/deployment.json").exists()
    assert not (tmp_path / "deployment.json").exists()


def test_a_home_that_leaves_is_shut_out_and_can_return_unless_it_was_revoked(tmp_path):
    first, keys = deploy_pilot(tmp_path), allowed(tmp_path)
    feederflex.keys(tmp_path / "street/coordinator", revoke="School")
    second = deploy_pilot(tmp_path, {"Möller": "a,,,", "Farm": "abc,20,,"})
    assert (second["changed"], second["removed"]) == (["Farm"], ["Müller", "School"])
    assert list(allowed(tmp_path)) == ["Möller", "Farm"]
    assert second["places"]["Möller"] != first["places"]["Müller"]
    third = deploy_pilot(tmp_path)
    assert allowed(tmp_path) == {name: keys[name] for name in ("Müller", "Farm")}
    assert "School stays revoked" in third["warnings"][0]


def test_a_folder_that_has_moved_to_its_own_computer_keeps_its_key(tmp_path):
    place, keys = deploy_pilot(tmp_path)["places"]["Farm"], allowed(tmp_path)
    shutil.rmtree(place)
    deploy_pilot(tmp_path)
    assert (allowed(tmp_path), [each.name for each in place.iterdir()]) == (keys, ["home.dat"])
    shutil.rmtree(tmp_path / "street/coordinator")
    with pytest.raises(InputError, match="would shut out every home"):
        deploy_pilot(tmp_path)


@pytest.mark.parametrize("has_manifest", [True, False])
def test_edits_stay_and_the_rest_is_updated(tmp_path, has_manifest):
    """Field fault 30, also in a folder as release 0.1.0 left it."""
    made = feederflex.deploy("european-lv", tmp_path, overrides=STREET)
    agent, coordinator = (
        tmp_path / "homes/farm/agent.toml",
        tmp_path / "coordinator/coordinator.toml",
    )
    agent.write_text("max_readings = 7\n" + agent.read_text().partition("[device]")[0] + DEVICE)
    agent.chmod(0o600)
    coordinator.write_text(coordinator.read_text().replace('"simulated"', '"system"'))
    if not has_manifest:
        (tmp_path / "deployment.json").unlink()
    again = feederflex.deploy(
        "european-lv", tmp_path, overrides=STREET, coordinator="office:7800", force=True
    )
    assert again["homes"] == made["homes"]
    assert DEVICE in agent.read_text()
    assert agent.stat().st_mode & 0o077 == 0
    home, server = read_any_config(agent), read_any_config(coordinator)
    assert (home.max_readings, home.coordinator.address) == (7, "tcp://office:7800")
    assert (server.clock, server.listen) == ("system", "tcp://0.0.0.0:7800")


def test_an_edit_that_clashes_wins_and_is_named(tmp_path):
    agent = deploy_pilot(tmp_path)["places"]["Farm"] / "agent.toml"
    agent.write_text(agent.read_text().replace('["distributed"]', '["none"]') + DEVICE)
    made = deploy_pilot(tmp_path, modes=["rule"])
    assert made["warnings"] == [f"{agent}: your edit stays, so this is not updated: modes"]
    assert read_any_config(agent).modes == ["none"]
    append(agent, "[device")
    before = held(tmp_path / "street")
    with pytest.raises(InputError, match=r"agent\.toml.*not valid TOML"):
        deploy_pilot(tmp_path, HOMES | {"New": "a,,,"})
    assert held(tmp_path / "street") == before


def test_a_rehearsal_keeps_its_clock(tmp_path):
    deploy_pilot(tmp_path, speed=2, start="2027-03-01")
    deploy_pilot(tmp_path)
    clock = read_any_config(tmp_path / "street/coordinator").make_clock()
    assert clock.speed == 2
    assert 0 < clock.now_s() - 1_803_855_600 < 600  # midnight in Berlin


def test_no_order_of_homes_moves_or_shares_a_folder():
    draw, known = random.Random(0), {}
    pool = ["Müller", "Möller", "M ller", "m-ller-2", "佐藤", "鈴木", "home", "Home 2", "AUX"]
    for _ in range(50):
        folders = folder_names(draw.sample(pool, 3), known)
        assert folders.items() >= known.items()
        assert len(set(folders.values())) == len(folders)
        known = folders


def test_a_merge_takes_each_key_from_the_side_that_changed_it():
    draw = random.Random(1)

    def text(values):
        lines = {"a": "a = {}\n", "b": "b = [\n  {},\n]\n", "t": "[t]\n# why\nx = {}\n[t.u]\n"}
        return "".join(lines[key].format(value) for key, value in values.items() if value)

    for _ in range(200):
        old, now, new = ({key: draw.randrange(3) for key in "abt"} for _ in range(3))
        right = {key: new[key] if now[key] == old[key] else now[key] for key in old}
        result = merged(text(old), text(now), text(new))
        assert tomllib.loads(result.text) == tomllib.loads(text(right))
        assert set(result.withheld) == {k for k in old if len({old[k], now[k], new[k]}) == 3}
