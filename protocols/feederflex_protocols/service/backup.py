"""A service's folder in one zip file, and back. The service may be running during either.

The file holds `backup.json`, the folder's files under `files/`, a snapshot of the database, and any
opt-out or `deployment.json`, which lie elsewhere. A restore only adds: it replaces no file, so it
cannot bring back a key that has been revoked there.
"""

import contextlib
import json
import os
import shutil
import sqlite3
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel

from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.files.private import whole_file
from feederflex_protocols.service import sqlite_files
from feederflex_protocols.service.config import ServerConfig, ServiceConfig
from feederflex_protocols.service.merging import merge
from feederflex_protocols.service.state_folder import OPT_OUT_FILE, STATE_FILE, read_status

FORMAT = 1
DEPLOYMENT_FILE = "deployment.json"
_MANIFEST, _FILES, _PRIVATE = "backup.json", "files", 0o600
_MOST_FILES, _MOST_FILE_BYTES = 1000, 2**30
# On Windows these begin a folder or a drive. Elsewhere they are parts of a name.
_LEAD_AWAY = set("\\:" if os.name == "nt" else "")
_UNREADABLE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError
ReadConfig = Callable[[Path], ServiceConfig]


def back_up(path: Path, read: ReadConfig, out: Path, force: bool) -> dict[str, Any]:
    config, file = read(path), _config_file(path, read)
    if out.exists() and not _is_backup(out):
        raise InputError(f"{out}: is not a backup, and will not be replaced")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already; --force replaces it")
    if not out.parent.is_dir():
        raise InputError(f"{out.parent}: no such folder")
    folder, state = file.parent.resolve(), config.state / STATE_FILE
    names = sorted(_files_in(folder, folder, config.state.resolve()))
    if len(names) > _MOST_FILES:
        raise InputError(f"{folder}: has more than {_MOST_FILES:,} files; is it the service's own?")
    manifest = {"format": FORMAT, "role": config.role, "config": file.name, "taken_s": time.time()}
    others = [each for each in _elsewhere(config, folder) if each.is_file()]
    rows: dict[str, int] = {}
    with (
        whole_file(out, _PRIVATE, durable=True) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for name in names:
            archive.write(folder / name, f"{_FILES}/{name}")
        for each in others:
            archive.write(each, each.name)
        if state.exists():
            with TemporaryDirectory(prefix=".backup-", dir=out.parent) as scratch:
                rows = _snapshot(state, Path(scratch, STATE_FILE))
                archive.write(Path(scratch, STATE_FILE), STATE_FILE)
    names += [each.name for each in others]
    outside = [e for e in _named(config) if e.is_file() and not e.resolve().is_relative_to(folder)]
    made = {"out": str(out), "role": config.role, "bytes": out.stat().st_size}
    return made | {"files": names, "rows": rows, "left_out": list(map(str, outside))}


def restore(backup: Path, folder: Path, read: ReadConfig, force: bool) -> dict[str, Any]:
    """`force` accepts a folder that has another key, as it does after `keys --renew`."""
    try:
        with zipfile.ZipFile(backup) as archive:
            manifest, members = _checked(archive, backup)
            file = folder / manifest["config"]
            if any(folder.glob("*.toml")):
                _require_same_service(archive, manifest, folder, read, force)
            written, kept = _restore_files(archive, members, folder)
            config = read(file)
            written += _restore_others(archive, config, folder.resolve())
            rows = _restore_state(archive, config) if STATE_FILE in archive.namelist() else {}
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{backup}: is not a backup, or is damaged: {error}") from None
    allowed = config.allowed.name if isinstance(config, ServerConfig) else None
    found = {"role": config.role, "taken_s": manifest["taken_s"], "written": written, "kept": kept}
    return found | {"rows": rows, "old_allow_list": allowed in written}


def _config_file(path: Path, read: ReadConfig) -> Path:
    return path / f"{read(path).role}.toml" if path.is_dir() else path


def _elsewhere(config: ServiceConfig, folder: Path) -> Iterator[Path]:
    """`deploy` names a server's folder after its role, and keeps its own record beside it."""
    yield config.state / OPT_OUT_FILE
    if isinstance(config, ServerConfig) and folder.name == config.role:
        yield folder.parent / DEPLOYMENT_FILE


def _named(table: BaseModel) -> Iterator[Path]:
    for _, value in table:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, BaseModel):
            yield from _named(value)


def _files_in(folder: Path, top: Path, state: Path) -> Iterator[str]:
    """Neither drafts, nor earlier backups, nor folders that a link leads to."""
    for each in folder.iterdir():
        if each.name.endswith(".draft") or each.name.startswith(".backup-"):
            continue
        if each.is_dir() and not (each.is_symlink() or each == state):
            yield from _files_in(each, top, state)
        elif each.is_file() and not (folder == state and _is_state(each)) and not _is_backup(each):
            if each.stat().st_size > _MOST_FILE_BYTES:
                raise InputError(f"{each}: is over {_MOST_FILE_BYTES >> 20} MB; move it away")
            yield each.relative_to(top).as_posix()


def _is_state(file: Path) -> bool:
    return ".sqlite" in file.name or file.name in ("lock", "status.json", OPT_OUT_FILE)


def _is_backup(path: Path) -> bool:
    with contextlib.suppress(OSError, *_UNREADABLE), zipfile.ZipFile(path) as archive:
        return archive.namelist()[:1] == [_MANIFEST]
    return False


def _snapshot(state: Path, copy: Path) -> dict[str, int]:
    try:
        with contextlib.closing(sqlite_files.read_only(state)) as database:
            sqlite_files.snapshot(database, copy)
        if not sqlite_files.is_sound(copy):
            raise sqlite3.DatabaseError("it is damaged")
        return _rows_in(copy)
    except sqlite3.Error as error:
        raise RunError(f"{state}: cannot be backed up: {error}") from None


def _rows_in(path: Path) -> dict[str, int]:
    with contextlib.closing(sqlite3.connect(path)) as database:
        count = "SELECT count(*) FROM {}"
        return {
            table: database.execute(count.format(sqlite_files.quoted_name(table))).fetchone()[0]
            for table in sqlite_files.tables_of(database)
        }


def _checked(archive: zipfile.ZipFile, path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The manifest, and each file's member by its name. Nothing is written before this."""
    sizes = [each.file_size for each in archive.infolist() if each.filename != STATE_FILE]
    if len(sizes) > _MOST_FILES + 3 or max(sizes, default=0) > _MOST_FILE_BYTES:
        raise ValueError("it holds more than a backup can")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise InputError(f"{path}: has format {manifest['format']}; this feederflex reads {FORMAT}")
    members = {}
    for member in set(archive.namelist()) - {_MANIFEST, STATE_FILE, OPT_OUT_FILE, DEPLOYMENT_FILE}:
        top, *parts = PurePosixPath(member).parts
        if top != _FILES or not parts or ".." in parts or _LEAD_AWAY & set(member):
            raise ValueError(f"{member!r} would lie outside the folder")
        members["/".join(parts)] = member
    if manifest["config"] not in members:
        raise ValueError("it has no config")
    if spoilt := archive.testzip():
        raise ValueError(f"{spoilt} fails its checksum")
    return manifest, members


def _require_same_service(
    archive: zipfile.ZipFile, manifest: dict[str, Any], folder: Path, read: ReadConfig, force: bool
) -> None:
    file = folder / manifest["config"]
    if not file.exists():
        if others := [each for each in folder.glob("*.toml") if "role" in each.read_text("utf-8")]:
            raise InputError(f"{others[0]}: this backup is of another service's folder")
        return
    key = read(file).secret_key
    member = f"{_FILES}/{key.name}"
    compared = key.exists() and member in archive.namelist() and not force
    if compared and archive.read(member).strip() != key.read_bytes().strip():
        raise InputError(
            f"{folder}: has another key than the backup, so it may be another home's;"
            " if its key was only renewed, add --force"
        )


def _restore_files(
    archive: zipfile.ZipFile, members: dict[str, str], folder: Path
) -> tuple[list[str], list[str]]:
    """The names of those written, and of those that are there already and differ."""
    written, kept = [], []
    for name, member in sorted(members.items()):
        if not (folder / name).exists():
            _extract(archive, member, folder / name)
            written.append(name)
        elif (folder / name).read_bytes() != archive.read(member):
            kept.append(name)
    return written, kept


def _restore_others(archive: zipfile.ZipFile, config: ServiceConfig, folder: Path) -> list[str]:
    """A `deployment.json` that has no place beside the folder goes into it."""
    places = {each.name: each for each in _elsewhere(config, folder)}
    if DEPLOYMENT_FILE not in places or not os.access(folder.parent, os.W_OK):
        places[DEPLOYMENT_FILE] = folder / DEPLOYMENT_FILE
    lacking = [n for n, path in places.items() if n in archive.namelist() and not path.exists()]
    for name in lacking:
        _extract(archive, name, places[name])
    return lacking


def _restore_state(archive: zipfile.ZipFile, config: ServiceConfig) -> dict[str, int]:
    """The number of rows that each table gained."""
    state = config.state / STATE_FILE
    if not state.exists() and read_status(config)["problem"] == "not running":
        sqlite_files.set_aside(state)  # a write-ahead log that was left would spoil it
        _extract(archive, STATE_FILE, state)
        return _rows_in(state)
    with TemporaryDirectory(prefix=".backup-", dir=config.state) as scratch:
        _extract(archive, STATE_FILE, copy := Path(scratch, STATE_FILE))
        try:
            return merge(copy, state)
        except sqlite3.Error as error:
            raise RunError(
                f"{state}: {error}. If it is damaged, start the service, and restore again"
            ) from None


def _extract(archive: zipfile.ZipFile, member: str, path: Path) -> None:
    """What root restores belongs to the owner of the folder, who runs the service."""
    new = [path, *(each for each in path.parents if not each.exists())]
    owner = new[-1].parent.stat()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with archive.open(member) as source, whole_file(path, _PRIVATE, durable=True) as target:
        shutil.copyfileobj(source, target)
    if sys.platform != "win32" and os.geteuid() == 0:
        for each in new:
            os.chown(each, owner.st_uid, owner.st_gid)
