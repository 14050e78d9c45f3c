from contextlib import closing

import pytest

from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client, Server


@pytest.fixture
async def ends():
    """A server, and the client of the home called `home`."""
    ours, theirs = KeyPair.generate(), KeyPair.generate()
    with (
        closing(Server("tcp://127.0.0.1:*", theirs, print)) as server,
        closing(Client(server.endpoint, theirs.public, ours)) as client,
    ):
        server.allow({"home": ours.public})
        yield server, client
