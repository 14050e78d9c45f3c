"""The owner's choice not to take part: a file in the state folder, which stands while it exists.

It is not in the database, so that it holds even if that is lost, and can be made by hand.
"""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

from msgspec.structs import replace

from feederflex_protocols.files.private import write_file
from feederflex_protocols.messages import Hello
from feederflex_protocols.service.alarms import current_alarms
from feederflex_protocols.service.state_folder import OPT_OUT_FILE

_NOTE = b"The owner has opted out. Delete this file to take part again.\n"


class OptOut:
    def __init__(self, folder: Path) -> None:
        self._path, self._alarms = folder / OPT_OUT_FILE, current_alarms()
        self._unsaved = False
        self._changed = asyncio.Event()

    @property
    def stands(self) -> bool:
        try:
            return self._unsaved or self._path.exists()
        except OSError:  # in doubt, the owner has the devices
            return True

    def stamped(self, hello: Hello) -> Hello:
        return replace(hello, opted_out=self.stands)

    def choose(self, out: bool) -> None:
        trouble = None
        try:
            if out:
                write_file(self._path, _NOTE)
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            trouble = f"{self._path}: {error.strerror}; the owner's choice is not on the disk"
        self._unsaved = out and bool(trouble)
        self._alarms.set("opt-out.unsaved", trouble)
        self._changed.set()

    async def on_change(self, act: Callable[[], Awaitable[None]]) -> None:
        """So that a choice need not wait for the next step."""
        while await self._changed.wait():
            self._changed.clear()
            await act()
