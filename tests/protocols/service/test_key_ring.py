import os
import sys

import pytest

from feederflex_protocols.keys import KeyPair
from feederflex_protocols.service.key_ring import write_allowed, write_keys


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder")
@pytest.mark.parametrize(
    "write",
    [lambda path: write_allowed(path, {}), lambda path: write_keys(path, KeyPair.generate())],
)
def test_a_key_file_is_synced_before_it_takes_its_name_and_its_folder_after(
    tmp_path, monkeypatch, write
):
    """Field fault 33."""
    path, synced = tmp_path / "file", []

    def fsync(descriptor):
        facts = os.fstat(descriptor)
        synced.append((facts.st_ino, facts.st_size, path.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    write(path)
    file, folder = path.stat(), tmp_path.stat()
    assert synced == [(file.st_ino, file.st_size, False), (folder.st_ino, folder.st_size, True)]
