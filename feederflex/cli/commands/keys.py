"""`feederflex keys`"""

from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table
from feederflex.cli.flags import Flag, flags_of, switch


@flags_of(
    feederflex.keys,
    config=options.CONFIG,
    add=Flag(tuple[str, str], "HOME KEY", "Allow a home, with this public key and no other."),
    revoke=Flag(str, "HOME", "Shut a home out."),
    renew=switch("Replace this service's own key, from its next start."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Show a service's public key, or change who may connect.

    A service that is running follows the change.
    """
    result = feederflex.keys(**given)
    if as_json:
        print_json(result)
        return
    print(result["public_key"])
    if result["allowed"] is not None:
        print()
        print_table(["allowed home", "public key"], result["allowed"].items())
    if (home := given.get("revoke")) is not None and home not in result["allowed"]:
        print(f"\n{home} is revoked here. The coordinator and the plant each have their own list.")
