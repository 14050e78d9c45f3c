"""Keeps what is slow to work out, from one run to the next.

An entry's name is the hash of all that went into it, the code included, so none is ever stale. One
that is missing, damaged or out of reach is worked out again, so the folder can be deleted at any
time. Entries hold data alone, and rebuild only the records that the caller expects.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy
from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

import feederflex_physics
from feederflex_physics.circuit import Circuit
from feederflex_physics.network import Network
from feederflex_physics.reduction import reduce_circuit
from feederflex_protocols.files import packing
from feederflex_protocols.files.packing import MisfitError, pack, unpack

MAX_MB = 500
# Nothing else is ever removed, whatever folder the user names.
_OURS = re.compile(r"[0-9a-f]{64}\.(entry|\w+\.draft)")
_SEAL_BYTES = hashlib.sha256().digest_size
T = TypeVar("T")


def cache_folder() -> Path:
    named = os.environ.get("FEEDERFLEX_CACHE")
    return Path(named) if named else user_cache_path("feederflex", appauthor=False)


def reduced_network(circuit: Circuit, phases: Mapping[str, tuple[int, ...]]) -> Network:
    return cached(Network, (circuit, dict(phases)), lambda: reduce_circuit(circuit, phases))


def cached(kind: type[T], inputs: object, make: Callable[[], T]) -> T:
    """`make()`, whose result must follow from `inputs` and from the code in `_code_hash`."""
    key = hashlib.sha256(pack((_CODE, kind.__name__, inputs))).hexdigest()
    with suppress(OSError, MisfitError):
        if packed := _read(key):
            found: T = unpack(packed, kind)
            return found
    with threadpool_limits(1):  # or the last bits would depend on who came first
        made = make()
    with suppress(OSError):
        _write(key, pack(made))
        _trim()
    return made


def _code_hash() -> bytes:
    """The source rather than the version, which stays the same while a checkout is edited."""
    here, physics = Path(__file__).parent, Path(feederflex_physics.__file__).parent
    files = *physics.glob("*.py"), *here.glob("networks/pandapower/*.py"), Path(packing.__file__)
    source = [file.read_bytes() for file in sorted(files)]
    return hashlib.sha256(pack((np.__version__, scipy.__version__, source))).digest()


# Taken now, since the files may be upgraded or edited while this process still runs the old code.
_CODE = _code_hash()


def _seal(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _read(key: str) -> bytes | None:
    path = cache_folder() / f"{key}.entry"
    content = path.read_bytes()
    seal, packed = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
    if seal != _seal(key, packed):
        return None
    with suppress(OSError):
        os.utime(path)
    return packed


def _write(key: str, packed: bytes) -> None:
    """Runs that share the folder may write one entry at once, so each has its own draft."""
    folder = cache_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(".draft", f"{key}.", folder)
    try:
        with os.fdopen(handle, "wb") as file:
            file.writelines((_seal(key, packed), packed))
        Path(draft).replace(folder / f"{key}.entry")
    finally:
        Path(draft).unlink(missing_ok=True)


def _trim() -> None:
    """Past the limit, those that were used longest ago go."""
    files = {file: file.stat() for file in cache_folder().iterdir() if _OURS.fullmatch(file.name)}
    held = 0
    for file in sorted(files, key=lambda file: files[file].st_mtime_ns, reverse=True):
        if held + files[file].st_size > MAX_MB * 1e6:
            file.unlink(missing_ok=True)
        else:
            held += files[file].st_size
