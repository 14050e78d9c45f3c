import os
import shutil
import zipfile
from contextlib import closing

import pytest

from feederflex import InputError, backup, keys, restore
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_protocols.journal import Event
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.service.key_ring import write_allowed, write_keys
from tests.agents.drivers.mqtt.homes import DEVICE, agent_file
from tests.coordinator.runtime.test_trial_log import backlog, times_in


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "coordinator").mkdir()
    (folder / "coordinator.toml").write_text('format = 1\nrole = "coordinator"\n')
    write_keys(folder / "secret.key", KeyPair.generate())
    write_allowed(folder / "allowed.toml", {"Farm": KeyPair.generate().public})
    return folder


def log_of(folder):
    return closing(TrialLog(folder / "state/state.sqlite"))


def write(log, *times_s):
    log.add_readings(backlog(*times_s))
    log.sql.execute("CREATE TABLE IF NOT EXISTS list (time_s)")
    for time_s in times_s:
        log.add_event(Event(time_s, "some.kind", "", ""))
        log.sql.execute("INSERT INTO list VALUES (?)", (time_s,))
    assert log.commit()


@pytest.fixture
def saved(folder):
    """Taken while the log is open, with a reading that is not yet committed."""
    with log_of(folder) as log:
        write(log, 60, 120)
        log.add_readings(backlog(180))
        assert backup(folder, folder / "saved.zip")["rows"]["readings"] == 2
    return folder / "saved.zip"


def test_a_new_folder_gets_the_keys_and_the_log(folder, saved, tmp_path):
    done = restore(saved, tmp_path / "new")
    assert done["written"] == ["allowed.toml", "coordinator.toml", "secret.key"]
    assert (done["old_allow_list"], keys(tmp_path / "new")) == (True, keys(folder))
    with log_of(tmp_path / "new") as log:
        assert times_in(log) == [60, 120]
    assert backup(folder, tmp_path / "next.zip")["files"] == done["written"]


def test_a_log_in_use_gains_what_it_had_lost_and_a_revoked_key_stays_revoked(folder, saved):
    shutil.rmtree(folder / "state")
    keys(folder, revoke="Farm")
    with log_of(folder) as log:
        write(log, 240)
        first, second = restore(saved, folder), restore(saved, folder)
        write(log, 300)
        assert times_in(log) == times_in(log, "events") == [60, 120, 240, 300]
        assert list(log.sql.execute("SELECT * FROM list")) == [(60,), (120,), (240,), (300,)]
    assert (first["rows"]["readings"], set(second["rows"].values())) == (2, {0})
    assert (first["kept"], keys(folder)["allowed"]) == (["allowed.toml"], {})


@pytest.mark.skipif(os.name == "nt", reason="no name there has a colon")
def test_a_file_with_a_time_in_its_name_comes_back(folder, tmp_path):
    (folder / "prices 13:00.csv").write_text("1,2")
    backup(folder, tmp_path / "saved.zip")
    assert "prices 13:00.csv" in restore(tmp_path / "saved.zip", tmp_path / "new")["written"]


def test_an_opt_out_moves_with_its_home_and_a_password_outside_is_named(tmp_path):
    (tmp_path / "home/state").mkdir(parents=True)
    for name in "home/state/opted-out", "mqtt.token":
        (tmp_path / name).touch()
    broker = '[mqtt]\nhost = "localhost"\nusername = "u"\npassword_file = "../mqtt.token"\n'
    made = backup(agent_file(tmp_path / "home", broker + DEVICE), tmp_path / "saved.zip")
    assert [os.path.normpath(each) for each in made["left_out"]] == [str(tmp_path / "mqtt.token")]
    restore(tmp_path / "saved.zip", tmp_path / "new")
    assert (tmp_path / "new/state/opted-out").exists()


def test_another_service_s_folder_is_refused(folder, saved):
    keys(folder, renew=True)
    with pytest.raises(InputError, match="has another key"):
        restore(saved, folder)
    assert restore(saved, folder, force=True)["kept"] == ["secret.key"]
    (folder / "coordinator.toml").rename(folder / "agent.toml")
    with pytest.raises(InputError, match="another service"):
        restore(saved, folder, force=True)


def test_only_a_backup_is_replaced_and_only_by_force(folder, saved):
    with pytest.raises(InputError, match="exists already"):
        backup(folder, saved)
    with pytest.raises(InputError, match="is not a backup"):
        backup(folder, folder / "secret.key", force=True)
    assert backup(folder, saved, force=True)["rows"]["readings"] == 3


@pytest.mark.parametrize("fault", ["cut", "changed", "outside", "missing"])
def test_a_bad_file_is_refused_before_anything_is_written(saved, tmp_path, fault):
    content = saved.read_bytes()
    if fault == "outside":
        with zipfile.ZipFile(saved, "a") as archive:
            archive.writestr("files/../stray", "")
    elif fault == "missing":
        saved.unlink()
    else:
        at = content.index(b"state.sqlite") + 60
        saved.write_bytes(content[:at] + (b"" if fault == "cut" else bytes(8) + content[at + 8 :]))
    with pytest.raises(InputError, match=r"saved\.zip"):
        restore(saved, tmp_path / "new")
    assert [each.name for each in tmp_path.iterdir()] == ["coordinator"]
