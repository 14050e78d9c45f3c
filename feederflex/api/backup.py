"""A service's folder in one file, and back."""

from pathlib import Path
from typing import Any


def backup(config: str | Path, out: str | Path, *, force: bool = False) -> dict[str, Any]:
    """Returns `out`, `role`, `bytes`, the `files`, the `rows` by table, and the files `left_out`.

    The service may be running. The file holds its secret key.
    """
    from feederflex.api.configs import read_any_config
    from feederflex_protocols.service.backup import back_up

    return back_up(Path(config), read_any_config, Path(out), force)


def restore(file: str | Path, folder: str | Path, *, force: bool = False) -> dict[str, Any]:
    """Adds what the folder lacks. Returns the files `written` and `kept`, and the `rows` gained.

    The service may be running. `force` accepts a folder whose key is not the backup's.
    """
    from feederflex.api.configs import read_any_config
    from feederflex_protocols.service import backup as backups

    return backups.restore(Path(file), Path(folder), read_any_config, force)
