"""`feederflex keys`"""

from typing import Annotated

from typer import Option

from feederflex.api.keys import keys
from feederflex.cli.display import print_json, print_table
from feederflex.cli.options import Config, Json


def command(
    config: Config,
    add: Annotated[
        tuple[str, str] | None,
        Option(metavar="HOME KEY", help="Allow a home, with this public key and no other."),
    ] = None,
    revoke: Annotated[str | None, Option(metavar="HOME", help="Shut a home out.")] = None,
    renew: Annotated[
        bool, Option("--renew", help="Replace this service's own key, from its next start.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show a service's public key, or change who may connect to it, even while it runs."""
    result = keys(config, add=add, revoke=revoke, renew=renew)
    if as_json:
        print_json(result)
        return
    print(result["public_key"])
    if result["allowed"] is not None:
        print()
        print_table(["allowed home", "public key"], result["allowed"].items())
